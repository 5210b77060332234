id: variable_wlidoa_frequency_box
label: Frequency Box
category: '[WLi DOA]'
flags: [show_id, python, need_qt_gui]

parameters:
- id: label
  label: Label
  dtype: string
  default: Frequency (MHz)
  hide: part
- id: value
  label: Default Value (MHz)
  dtype: real
  default: '433.92'
- id: gui_hint
  label: GUI Hint
  dtype: gui_hint
  hide: part

value: ${ value }

asserts:
- ${ "Default Value must be above 0 MHz." and
     value > 0 }
- ${ wlidoa._companion.explain(this_block) }

templates:
  imports: |-
    from gnuradio import wlidoa<% id._param.parent.block_namespace.update(this_block=id._param.parent) %>
    from gnuradio.wlidoa.gui.frequency_box import FrequencyBox
  var_make: self.${id} = ${id} = ${value}
  callbacks:
  - self.set_${id}(${value})
  - self._${id}_box.set_frequency_mhz(${id})
  make: |-
    <% win = 'self._%s_box' % id %>\
    ${win} = FrequencyBox(${label}, self.${id}, self.set_${id})
    self._${id}_line_edit = ${win}.line_edit
    ${gui_hint() % win}

documentation: |-
  A variable in MHz, with a box to type it in. It takes a decimal point or comma, and a unit if you like, as in 433,92 or 1.2 GHz. Enter applies the value. Anything else is refused in words beneath the box, and the variable keeps its value.

  Label: the text beside the box.
  Default Value (MHz): the frequency at the start.
  GUI Hint: where the box docks, as for the QT GUI blocks.

file_format: 1
