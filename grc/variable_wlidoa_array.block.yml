id: variable_wlidoa_array
label: Sparse Array
category: '[WLi DOA]'
flags: [show_id, python]

parameters:
- id: elements
  label: Elements
  dtype: raw
  default: '[0, 1, 4, 7, 9]'
- id: units
  label: Spacing In
  dtype: enum
  options: [wavelengths, metres]
  option_labels: [Wavelengths, Metres]
  default: wavelengths
  hide: part
- id: spacing
  label: Spacing (wavelengths)
  dtype: real
  default: '0.5'
  hide: ${ 'none' if units == 'wavelengths' else 'all' }
- id: spacing_m
  label: Spacing (m)
  dtype: real
  default: '0.3'
  hide: ${ 'none' if units == 'metres' else 'all' }
- id: frequency_hz
  label: Frequency (Hz)
  dtype: real
  default: 433.92e6
  hide: ${ 'none' if units == 'metres' else 'all' }
- id: size
  label: Grid Points
  dtype: int
  default: '0'
  hide: part
  category: Advanced

value: ${ wlidoa.SparseArray.from_metres(elements, spacing_m, frequency_hz, size or None) if units == 'metres' else wlidoa.SparseArray(elements, spacing, size or None) }

asserts:
- ${ 2 <= len(elements) <= 256 }
- ${ len(set(elements)) == len(elements) }
- ${ all(element % 1 == 0 and 0 <= element < 2048 for element in elements) }
- ${ spacing > 0 and spacing_m > 0 and frequency_hz > 0 }
- ${ size == 0 or max(elements) < size <= 2048 }

templates:
  imports: from gnuradio import wlidoa
  var_make: |-
    % if units == 'metres':
    self.${id} = ${id} = wlidoa.SparseArray.from_metres(${elements}, ${spacing_m}, ${frequency_hz}, ${size} or None)
    % else:
    self.${id} = ${id} = wlidoa.SparseArray(${elements}, ${spacing}, ${size} or None)
    % endif

documentation: |-
  Where the antennas are. Give this variable the ID array, and the other blocks find it.

  The antennas sit on some of the points of a uniform line. Angles are measured from broadside, from -90 to 90 degrees, and are positive toward the end with grid point 0. A line cannot tell front from back.

  Elements: the grid point of each channel, counted from 0, in channel order. At most 256.
  Spacing In: wavelengths, or metres, in which case the spacing follows the radio's frequency.
  Spacing (wavelengths), Spacing (m): the distance between grid points. Above half a wavelength some directions look alike, and a warning names the safe sector.
  Frequency (Hz): holds until the radio reports its own.
  Grid Points: the length of the completed array, at most 2,048. 0 ends it at the last antenna.

file_format: 1
