id: wlidoa_spatial_spectrum
label: Spatial Spectrum
category: '[WLi DOA]'
flags: [python]

parameters:
- id: array
  label: Array
  dtype: raw
  default: array
  hide: part
- id: kind
  label: Method
  dtype: string
  options: [bartlett, capon, music]
  option_labels: [Bartlett, Capon, MUSIC]
  default: bartlett
- id: points
  label: Points
  dtype: int
  default: '360'
- id: sources
  label: Sources
  dtype: raw
  default: None
  hide: ${ 'none' if kind == 'music' else 'part' }
- id: trusted_only
  label: Untrusted Results
  dtype: bool
  options: ['True', 'False']
  option_labels: [Flat, Shown]
  default: 'True'

inputs:
- domain: message
  id: doa

outputs:
- domain: stream
  dtype: float
  vlen: ${ points }

asserts:
- ${ "Method must be one of those in its list." and
     kind in ('bartlett', 'capon', 'music') }
- ${ "Points must be from 2 to 16,384." and
     2 <= points <= 16384 }
- ${ "Sources must be None to count them, or a whole number below the number of antennas." and
     sources is None or (sources % 1 == 0 and 0 <= sources < array.sensors) }
- ${ wlidoa._companion.explain(this_block) }

templates:
  imports: from gnuradio import wlidoa<% id._param.parent.block_namespace.update(this_block=id._param.parent) %>
  make: wlidoa.spatial_spectrum(${array}, ${kind}, ${points}, sources=${sources}, trusted_only=${trusted_only})
  callbacks:
  - set_method(${kind})
  - set_sources(${sources})

documentation: |-
  Gives the spatial spectrum of each result as one vector of floats, for a QT GUI Vector Sink, a File Sink or ZeroMQ. The spectrum has a value for each angle, and peaks where the sources are. It is in dB below its highest point, down to -100.

  The angles start at -90 degrees for a line, and at -180 for other arrays. In a QT GUI Vector Sink, set X-Axis Start Value to -array.max_angle_deg, and X-Axis Step Value to 2 * array.max_angle_deg divided by Points.

  doa: the results of a Super-Resolution DOA Sink, a Direction Finder or a Tracker. DOA stands for direction of arrival.
  Output: one vector for each result. A tag named status marks each change of the status.

  Array: the same array variable that the sink has.
  Method: Bartlett is the plain beamformer. Capon has narrower peaks, and needs as many snapshots as antennas. MUSIC has the narrowest, but their heights are not powers. The choice does not change the results' own angles.
  Points: the length of the vector.
  Sources: how many sources MUSIC is to assume. None counts them.
  Untrusted Results: a result whose status is not ok gives a flat line at -100 dB. Choose Shown to study such frames. Their peaks are not bearings.

file_format: 1
