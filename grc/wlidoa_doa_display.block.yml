id: wlidoa_doa_display
label: DOA Display
category: '[WLi DOA]'
flags: [python, need_qt_gui]

parameters:
- id: array
  label: Array
  dtype: raw
  default: array
  hide: part
- id: title
  label: Title
  dtype: string
  default: ''
  hide: ${ 'none' if title else 'part' }
- id: history_s
  label: History (s)
  dtype: real
  default: '30'
- id: gui_hint
  label: GUI Hint
  dtype: gui_hint
  hide: part

inputs:
- domain: message
  id: doa
- domain: message
  id: spectrum
  optional: true

asserts:
- ${ "History must be from 1 to 86,400 seconds." and
     1 <= history_s <= 86400 }
- ${ wlidoa._companion.explain(this_block) }

templates:
  imports: from gnuradio import wlidoa<% id._param.parent.block_namespace.update(this_block=id._param.parent) %>
  make: |-
    <% win = 'self._%s_win' % id %>\
    wlidoa.doa_display(${array}, title=${title}, history_s=${history_s})
    ${win} = self.${id}.widget
    ${gui_hint() % win}

documentation: |-
  Shows each direction of arrival (DOA) on a compass. A line of antennas cannot tell front from back, so it gets only the front half. The grey pattern behind the directions is what a plain beamformer sees. Beside the compass are the strongest source's angle, a table of all sources, and a plot of the angles against time.

  A direction that can be trusted is a blue dot. It becomes an orange cross if its status is not ok, or if no data has come for 3 s. The banner at the top names any trouble in the blocks upstream, such as a refused frequency or a closed squelch.

  doa: the results of a Super-Resolution DOA Sink or a Tracker. Drawing never slows the flowgraph down.
  spectrum: from a Signal Finder. It adds the band's spectrum, a waterfall and a table of tracks. Click a signal to show it on the compass.

  Array: the same array variable that the sink has.
  Title: plain text above the view.
  History (s): how far back the plot against time reaches, from 1 to 86,400.
  GUI Hint: where the display goes in the window, as for the QT GUI blocks. Give row, column, row span, column span, or tab@index.

file_format: 1
