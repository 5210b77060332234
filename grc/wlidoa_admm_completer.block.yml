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
- ${ "Snapshots must be 1 or more. Times the grid points it can reach 131,072, or 524,288 in multiples of 4." and
     snapshots >= 1 and snapshots * array.size <= (131072 if snapshots * array.size % 4 else 524288) }
- ${ "Noise Std must be None, or 0 or more." and
     noise_std is None or noise_std >= 0 }
- ${ "Array Error must be from 0 to 1." and
     0 <= array_error <= 1 }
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
  The second of the three blocks that find directions. It computes the samples that antennas on the empty grid points would have received, by the method that the WLi Weight Designer chose. The Hankel methods minimise ||W_L H(g) W_R||_* over the signals g that agree with the measured samples to within the noise. Their solver is the alternating direction method of multipliers (ADMM). The other methods find the sources first, and fill the gaps with their waves. They use the Sink's Sources for that, so that no frame is solved twice.

  If the block falls behind a live radio, it skips to the newest frame and counts the others as dropped.

  Input: one frame an item, from the WLi Weight Designer. A frame holds Snapshots x array.sensors complex samples.
  Output: the completed frames, of Snapshots x array.size complex samples in the input's units. The tag "solver" gives each frame's status, iterations and residuals. A frame that cannot be solved comes out as zeros, and that tag says why.

  Array: the Antenna Array variable that says where the antennas are.
  Snapshots: how many snapshots a frame holds. After a Snapshots block, set it to array.sensors.
  Noise Std: the standard deviation of the noise in one complex sample, in the samples' units. None takes it from the frame's tag or infers it, and 0 means that there is no noise.
  Array Error (relative): the rms error in gain and phase that calibration has left, if you know it. A phase error of 3 degrees is 0.05. This is only a hint, since the size of the errors is inferred from each frame.
  Warm Start: starts the ADMM from the previous frame's solution. It saves time only when frames resemble each other, phases included, and have the same weights. Those of WLi differ in each frame.

file_format: 1
