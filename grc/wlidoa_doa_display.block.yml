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
- ${ 1 <= history_s <= 86400 }
- ${ wlidoa._companion.explain() }

templates:
  imports: from gnuradio import wlidoa
  make: |-
    <% win = 'self._%s_win' % id %>\
    wlidoa.doa_display(${array}, title=${title}, history_s=${history_s})
    ${win} = self.${id}.widget
    ${gui_hint() % win}

documentation: |-
  Shows the directions on a compass, or on its front half for a line, in front of the plain beamformer's pattern. Beside it are the main angle in large figures, a table, bearings against time and the array. Trusted bearings are blue dots. Any other status, or 3 s without data, turns them into orange crosses. The banner names what is amiss in the blocks upstream, such as a refused frequency or a closed squelch.

  doa: the messages of a Super-Resolution DOA Sink or a Tracker. Drawing never holds them up.
  spectrum: from a Signal Finder. It adds a spectrum, a waterfall and a table of tracks, where a click selects the signal to show.

  Array: the array variable that the sink has.
  Title: plain text above the view.
  History (s): how far back the plot of bearings against time reaches, from 1 to 86,400.
  GUI Hint: where the display docks, as for the QT GUI blocks: row, column, row span, column span, or tab@index.

file_format: 1
