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
  options: [adaptive, coarray, wli, wli-emac, wli-demac, emac, demac, anm, bp, bartlett, music, capon, root-music]
  option_labels: [Adaptive, Coarray, WLi, WLi-EMaC, WLi-DEMaC, EMaC, DEMaC, ANM, Basis Pursuit, Bartlett, MUSIC, Capon, Root-MUSIC]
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
- ${ "Snapshots must be 1 or more. Times the grid points it can reach 131,072, or 524,288 in multiples of 4." and
     snapshots >= 1 and snapshots * array.size <= (131072 if snapshots * array.size % 4 else 524288) }
- ${ "Method must be one of those in its list." and
     method in wlidoa.METHODS }
- ${ "Pencil must be from 0 to the number of grid points, and Time Pencil from 1 to Snapshots." and
     0 <= pencil <= array.size and 1 <= time_pencil <= snapshots }
- ${ "Weight Bounds must be two numbers. The first is above 0 and at most 1, and the second at least 1." and
     len(weight_bounds) == 2 and 0 < weight_bounds[0] <= 1 <= weight_bounds[1] }
- ${ "Own Weights must be None, or a left and a right weight. Each is a matrix or a list of positive numbers." and
     weights is None or (len(weights) == 2 and all(hasattr(side[0], '__len__') or min(side) > 0 for side in weights)) }
- ${ "Gamma, Rho and Tolerance cannot be negative, and Max Iterations must be 1 or more." and
     gamma >= 0 and rho >= 0 and tolerance >= 0 and max_iterations >= 1 }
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
  The first of the three blocks that find directions. It chooses the method for the ADMM Array Completer and the Super-Resolution DOA Sink that follow it. For the methods that complete a Hankel matrix H(g) of the samples g, it also designs the weights W_L and W_R in the cost ||W_L H(g) W_R||_*, which is the sum of that matrix's singular values. WLi stands for weighted lifted structure.

  Input: one frame an item. A frame holds Snapshots x array.sensors complex samples, snapshot after snapshot.
  Output: the same frames. The method and the weights travel with them as tags.

  Array: the Antenna Array variable that says where the antennas are.
  Snapshots: how many snapshots a frame holds. After a Snapshots block, set it to array.sensors.
  Method: Adaptive suits most uses. Coarray finds more sources than there are antennas, if the sources are independent and a frame stands for hundreds of snapshots. WLi solves the paper's program with full weight matrices, which this block learns from a first completion of each frame. WLi-EMaC and WLi-DEMaC are the paper's own methods, whose weights are diagonal. EMaC (enhanced matrix completion) and DEMaC (double EMaC) are the same without weights. The rest are there for comparison. You can change the method while the flowgraph runs.

  The Advanced tab applies only to WLi, WLi-EMaC, WLi-DEMaC, EMaC and DEMaC. None of its settings has a unit.
  Lifting: how the samples are arranged in the matrix H(g).
  Pencil (rows): how many rows each snapshot's block of H(g) has. 0 makes the block about square.
  Time Pencil (snapshots): how many snapshots' blocks stand above each other. More than 1 suits only sources that are pure tones.
  Weight Design: for WLi-EMaC and WLi-DEMaC. Geometry designs diagonal weights from the antennas' places alone. Leverage scores designs them from a first completion.
  Weight Bounds: the least and the most that such a diagonal weight may be, where uniform weights are 1.
  Own Weights: None, or a pair (left, right) that replaces the designed weights. Two matrices are W_L and W_R themselves. Two flat lists of positive numbers are the squares of their diagonals, with one number for each row of H(g) on the left and for each column on the right.
  Gamma: with 0, the completion may differ from the measured samples y by as much as the noise. Above 0, the term Gamma / 2 ||g - y||^2 is added to the cost instead.
  Rho: the penalty that sets the step of the solver, the alternating direction method of multipliers (ADMM). It changes the speed and not the optimum. 0 chooses it from the matrix's size.
  Tolerance: the ADMM stops when both of its relative residuals are below this.
  Max Iterations: the ADMM gives up after so many iterations, and the frame gets the status not_converged.

file_format: 1
