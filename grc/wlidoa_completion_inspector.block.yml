id: wlidoa_completion_inspector
label: Completion Inspector
category: '[WLi DOA]'
flags: [python, need_qt_gui]

parameters:
- id: array
  label: Array
  dtype: raw
  default: array
  hide: part
- id: snapshots
  label: Snapshots
  dtype: int
  default: '1'
- id: gui_hint
  label: GUI Hint
  dtype: gui_hint
  hide: part

inputs:
- domain: stream
  dtype: complex
  vlen: ${ snapshots * array.size }

asserts:
- ${ "Snapshots must be 1 or more. Times the grid points it can reach 131,072, or 524,288 in multiples of 4." and
     snapshots >= 1 and snapshots * array.size <= (131072 if snapshots * array.size % 4 else 524288) }
- ${ wlidoa._companion.explain(this_block) }

templates:
  imports: from gnuradio import wlidoa<% id._param.parent.block_namespace.update(this_block=id._param.parent) %>
  make: |-
    <% win = 'self._%s_win' % id %>\
    wlidoa.completion_inspector(${array}, snapshots=${snapshots})
    ${win} = self.${id}.widget
    ${gui_hint() % win}

documentation: |-
  Shows how the missing antennas were filled in. Its five plots are the measured and the filled-in antennas, the singular values of the Hankel matrix before and after, the weights, the residuals of the solver, and the spectrum with the true angles. Click on it to hold a frame, and again to go on.

  A good completion has one large singular value for each source, and then a cliff. Its spectrum has a peak at each source and little else.

  Input: the output of the ADMM Array Completer, which can feed the Super-Resolution DOA Sink as well. The Inspector skips the frames that it has no time to draw.

  Array: the same array variable that the Completer has.
  Snapshots: how many snapshots a frame holds. After a Snapshots block, set it to array.sensors.
  GUI Hint: where the plots go in the window, as for the QT GUI blocks. Give row, column, row span, column span, or tab@index.

file_format: 1
