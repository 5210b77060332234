id: wlidoa_admm_completer
label: ADMM Array Completer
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
- id: noise_std
  label: Noise Std
  dtype: raw
  default: None
  hide: ${ 'part' if noise_std is None else 'none' }
- id: array_error
  label: Array Error (relative)
  dtype: real
  default: '0'
  hide: ${ 'none' if array_error else 'part' }
- id: warm_start
  label: Warm Start
  dtype: bool
  default: 'False'
  hide: part
  category: Advanced

inputs:
- domain: stream
  dtype: complex
  vlen: ${ snapshots * array.sensors }

outputs:
- domain: stream
  dtype: complex
  vlen: ${ snapshots * array.size }

asserts:
- ${ snapshots >= 1 and snapshots * array.size <= (131072 if snapshots * array.size % 4 else 524288) }
- ${ noise_std is None or noise_std >= 0 }
- ${ 0 <= array_error <= 1 }
- ${ wlidoa._companion.explain(this_block) }

templates:
  imports: from gnuradio import wlidoa<% id._param.parent.block_namespace.update(this_block=id._param.parent) %>
  make: |-
    wlidoa.admm_completer(
        ${array}, snapshots=${snapshots}, noise_std=${noise_std}, array_error=${array_error},
        warm_start=${warm_start})
  callbacks:
  - set_noise_std(${noise_std})
  - set_array_error(${array_error})

documentation: |-
  Fills in the missing antennas, by the method that the WLi Weight Designer chose. When it falls behind a live radio it skips to the newest frame and counts the others as dropped.

  Input: frames of Snapshots x sensors values.
  Output: frames of Snapshots x the points of the completed array, with a solver tag. A frame that cannot be solved comes out as zeros, and the tag says why.

  Array: an Antenna Array variable.
  Snapshots: in each frame. After a Snapshots block this is array.sensors.
  Noise Std: of one complex sample, in the samples' units. None infers it, and 0 means noiseless.
  Array Error (relative): the rms gain and phase error left after calibration, if you know it. 3 degrees is 0.05. It is only a hint: the size of the errors is inferred from each frame.
  Warm Start: starts the paper's methods from the previous frame's solution. It helps only when frames resemble each other, phases included.

file_format: 1
