id: variable_wlidoa_array
label: Antenna Array
category: '[WLi DOA]'
flags: [show_id, python]

parameters:
- id: shape
  label: Shape
  dtype: enum
  options: [line, circle, positions, file]
  option_labels: [Line, Circle, Positions, File]
  default: line
- id: elements
  label: Elements
  dtype: raw
  default: '[0, 2, 7, 8, 11]'
  hide: ${ 'none' if shape == 'line' else 'all' }
- id: units
  label: Spacing In
  dtype: enum
  options: [wavelengths, metres]
  option_labels: [Wavelengths, Metres]
  default: wavelengths
  hide: ${ 'part' if shape == 'line' else 'all' }
- id: spacing
  label: Spacing (wavelengths)
  dtype: real
  default: '0.5'
  hide: ${ 'none' if shape == 'line' and units == 'wavelengths' else 'all' }
- id: spacing_m
  label: Spacing (m)
  dtype: real
  default: '0.3'
  hide: ${ 'none' if shape == 'line' and units == 'metres' else 'all' }
- id: sensors
  label: Antennas
  dtype: int
  default: '5'
  hide: ${ 'none' if shape == 'circle' else 'all' }
- id: radius_m
  label: Radius (m)
  dtype: real
  default: '0.2'
  hide: ${ 'none' if shape == 'circle' else 'all' }
- id: positions_m
  label: Positions (m)
  dtype: raw
  default: '[[0.2, 0], [0, -0.2], [-0.15, -0.1], [-0.2, 0.15], [0.05, 0.25]]'
  hide: ${ 'none' if shape == 'positions' else 'all' }
- id: path
  label: File
  dtype: file_open
  default: ''
  hide: ${ 'none' if shape == 'file' else 'all' }
- id: frequency_hz
  label: Frequency (Hz)
  dtype: real
  default: 433.92e6
  hide: ${ 'none' if shape in ('circle', 'positions') or (shape == 'line' and units == 'metres') else 'all' }
- id: size
  label: Grid Points
  dtype: int
  default: '0'
  hide: ${ 'part' if shape == 'line' else 'all' }
  category: Advanced

value: ${ wlidoa.AntennaArray.circle(sensors, radius_m, frequency_hz) if shape == 'circle' else wlidoa.AntennaArray(positions_m, frequency_hz) if shape == 'positions' else wlidoa.load_array(path) if shape == 'file' else wlidoa.SparseArray.from_metres(elements, spacing_m, frequency_hz, size or None) if units == 'metres' else wlidoa.SparseArray(elements, spacing, size or None) }

asserts:
- ${ "Elements must be a list of 2 to 256 grid points, such as [0, 1, 4]." and
     2 <= len(elements) <= 256 }
- ${ "Elements must name each grid point only once." and
     len(set(elements)) == len(elements) }
- ${ "Elements must be whole numbers from 0 to 2047." and
     all(element % 1 == 0 and 0 <= element < 2048 for element in elements) }
- ${ "Spacing and Frequency must be above 0." and
     spacing > 0 and spacing_m > 0 and frequency_hz > 0 }
- ${ "Grid Points must be 0, or above the highest element and at most 2,048." and
     size == 0 or max(elements) < size <= 2048 }
- ${ "A circle needs 3 to 256 antennas and a Radius above 0." and
     3 <= sensors <= 256 and radius_m > 0 }
- ${ "Positions must be a list with one [x, y] for each antenna." and
     all(len(position) == 2 for position in positions_m) }
- ${ "Choose the array's File." and
     shape != 'file' or len(path) > 0 }
- ${ wlidoa._companion.explain(this_block) }

templates:
  imports: from gnuradio import wlidoa<% id._param.parent.block_namespace.update(this_block=id._param.parent) %>
  var_make: |-
    % if shape == 'circle':
    self.${id} = ${id} = wlidoa.AntennaArray.circle(${sensors}, ${radius_m}, ${frequency_hz})
    % elif shape == 'positions':
    self.${id} = ${id} = wlidoa.AntennaArray(${positions_m}, ${frequency_hz})
    % elif shape == 'file':
    self.${id} = ${id} = wlidoa.load_array(${path})
    % elif units == 'metres':
    self.${id} = ${id} = wlidoa.SparseArray.from_metres(${elements}, ${spacing_m}, ${frequency_hz}, ${size} or None)
    % else:
    self.${id} = ${id} = wlidoa.SparseArray(${elements}, ${spacing}, ${size} or None)
    % endif

documentation: |-
  Where the antennas are. Give this variable the ID array, and the other blocks find it.

  Seen from above, angles run clockwise from forward. A line lies across the forward direction, with grid point 0 on the right. It cannot tell front from back, so its angles run from -90 to 90 degrees. Other shapes give -180 to 180.

  Shape: a line with antennas on some points of a uniform grid, a circle, any positions, or an array that was learned from measurements.
  Elements: the grid point of each channel, counted from 0, in channel order. At most 256. Good lines are [0, 2, 7, 8, 11] and [0, 1, 2, 4], at about 0.45 wavelengths.
  Spacing In: wavelengths, or metres, in which case the spacing follows the radio's frequency.
  Spacing (wavelengths), Spacing (m): the distance between grid points. Above half a wavelength some directions look alike, and a warning names the safe sector.
  Antennas, Radius (m): of the circle. Channel 0 is forward and the others follow clockwise, as on a KrakenSDR. The radius runs from the centre to an antenna. Companion shows 0.2 as 200m, for milli.
  Positions (m): the x (forward) and y (to the left) of each channel, in channel order.
  File: an array file from wlidoa calibrate. Give its full path.
  Frequency (Hz): holds until the radio reports its own.
  Grid Points: the length of a completed line, at most 2,048. 0 ends it at the last antenna.

file_format: 1
