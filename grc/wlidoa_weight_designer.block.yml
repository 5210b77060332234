id: wlidoa_weight_designer
label: WLi Weight Designer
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
- id: method
  label: Method
  dtype: string
  options: [adaptive, coarray, wli-emac, wli-demac, emac, demac, anm, bp, bartlett, music, capon, root-music]
  option_labels: [Adaptive, Coarray, WLi-EMaC, WLi-DEMaC, EMaC, DEMaC, ANM, Basis Pursuit, Bartlett, MUSIC, Capon, Root-MUSIC]
  default: adaptive
- id: lifting
  label: Lifting
  dtype: enum
  options: [None, "'hankel'", "'double-hankel'", "'toeplitz'", "'wrap-hankel'"]
  option_labels: [The method's own, Hankel, Double Hankel, Toeplitz, Wrap-around Hankel]
  default: None
  hide: part
  category: Advanced
- id: pencil
  label: Pencil (rows)
  dtype: int
  default: '0'
  hide: part
  category: Advanced
- id: time_pencil
  label: Time Pencil (snapshots)
  dtype: int
  default: '1'
  hide: part
  category: Advanced
- id: design
  label: Weight Design
  dtype: enum
  options: [geometry, leverage]
  option_labels: [Geometry, Leverage scores]
  default: geometry
  hide: part
  category: Advanced
- id: weight_bounds
  label: Weight Bounds
  dtype: real_vector
  default: '[0.7, 1.3]'
  hide: part
  category: Advanced
- id: weights
  label: Own Weights
  dtype: raw
  default: None
  hide: part
  category: Advanced
- id: gamma
  label: Gamma
  dtype: real
  default: '0'
  hide: part
  category: Advanced
- id: rho
  label: Rho
  dtype: real
  default: '0'
  hide: part
  category: Advanced
- id: tolerance
  label: Tolerance
  dtype: real
  default: '5e-4'
  hide: part
  category: Advanced
- id: max_iterations
  label: Max Iterations
  dtype: int
  default: '5000'
  hide: part
  category: Advanced

inputs:
- domain: stream
  dtype: complex
  vlen: ${ snapshots * array.sensors }

outputs:
- domain: stream
  dtype: complex
  vlen: ${ snapshots * array.sensors }

asserts:
- ${ snapshots >= 1 and snapshots * array.size <= (131072 if snapshots * array.size % 4 else 524288) }
- ${ method in wlidoa.METHODS }
- ${ 0 <= pencil <= array.size and 1 <= time_pencil <= snapshots }
- ${ len(weight_bounds) == 2 and 0 < weight_bounds[0] <= 1 <= weight_bounds[1] }
- ${ weights is None or (len(weights) == 2 and min(weights[0]) > 0 and min(weights[1]) > 0) }
- ${ gamma >= 0 and rho >= 0 and tolerance >= 0 and max_iterations >= 1 }
- ${ wlidoa._companion.explain(this_block) }

templates:
  imports: from gnuradio import wlidoa<% id._param.parent.block_namespace.update(this_block=id._param.parent) %>
  make: |-
    wlidoa.weight_designer(
        ${array}, snapshots=${snapshots}, method=${method},
        tuning=wlidoa.Tuning(
            lifting=${lifting}, pencil=${pencil} or None, time_pencil=${time_pencil}, design='${design}',
            weight_bounds=${weight_bounds}, weights=${weights}, gamma=${gamma} or None, rho=${rho} or None,
            tolerance=${tolerance}, max_iterations=${max_iterations}))
  callbacks:
  - set_method(${method})

documentation: |-
  Chooses the method for the two blocks that follow, and designs its weights. The method can change while the flowgraph runs.

  Input and output: frames of Snapshots x sensors values. The method and weights travel as tags.

  Array: an Antenna Array variable.
  Snapshots: in each frame. After a Snapshots block this is array.sensors.
  Method: keep Adaptive unless you are comparing methods. Coarray finds more sources than sensors, if they are independent and a frame stands for hundreds of snapshots. WLi-EMaC and WLi-DEMaC are the paper's, and the rest are baselines.

  The Advanced tab applies to WLi-EMaC, WLi-DEMaC, EMaC and DEMaC only.
  Lifting: the structure of the low-rank matrix.
  Pencil (rows): of each snapshot's block. 0 chooses it.
  Time Pencil (snapshots): block rows over time. Above 1 it suits pure tones only.
  Weight Design: from the positions alone, or from the leverage scores of a first pass.
  Weight Bounds: the least and the most that a designed weight may be, with uniform at 1.
  Own Weights: None, or (left, right) with one positive number a row and a column.
  Gamma: a fixed weight on the misfit. 0 fits to the noise level instead.
  Rho: the ADMM's penalty. 0 chooses it.
  Tolerance: the relative residual at which the ADMM stops.
  Max Iterations: after so many the frame gets the status not_converged.

file_format: 1
