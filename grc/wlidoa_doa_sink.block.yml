id: wlidoa_doa_sink
label: Super-Resolution DOA Sink
category: '[WLi DOA]'
flags: [python]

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
- id: sources
  label: Sources
  dtype: raw
  default: None
  hide: ${ 'part' if sources is None else 'none' }
- id: print_results
  label: Print Results
  dtype: bool
  default: 'False'
  hide: part

inputs:
- domain: stream
  dtype: complex
  vlen: ${ snapshots * array.size }

outputs:
- domain: message
  id: doa
  optional: true

asserts:
- ${ snapshots >= 1 and snapshots * array.size <= (131072 if snapshots * array.size % 4 else 524288) }
- ${ sources is None or (sources % 1 == 0 and 0 <= sources <= 64) }
- ${ wlidoa._companion.explain(this_block) }

templates:
  imports: from gnuradio import wlidoa<% id._param.parent.block_namespace.update(this_block=id._param.parent) %>
  make: wlidoa.doa_sink(${array}, snapshots=${snapshots}, sources=${sources}, print_results=${print_results})
  callbacks:
  - set_sources(${sources})

documentation: |-
  Reports the directions. The paper's methods read them off the completed array, and the others find them in the measured samples.

  Input: frames of Snapshots x the points of the completed array, from the ADMM Array Completer.
  doa: one dictionary a frame, with angles_deg, powers_db, std_deg, residual_db, best_guess_deg and status. Trust the angles when the status is ok. Connect it to a DOA Display or a DOA Log.

  Array: an Antenna Array variable.
  Snapshots: in each frame. After a Snapshots block this is array.sensors.
  Sources: how many there are. None counts them.
  Print Results: also prints one line a frame on the console.

file_format: 1
