id: wlidoa_tracker
label: Tracker
category: '[WLi DOA]'
flags: [python]

parameters:
- id: array
  label: Array
  dtype: raw
  default: array
  hide: part
- id: heading_deg
  label: Heading (deg)
  dtype: raw
  default: None
- id: hold_s
  label: Hold (s)
  dtype: real
  default: '30'

inputs:
- domain: message
  id: doa
- domain: message
  id: heading
  optional: true

outputs:
- domain: message
  id: doa
  optional: true

asserts:
- ${ heading_deg is None or -360 <= heading_deg <= 360 }
- ${ hold_s > 0 }
- ${ wlidoa._companion.explain() }

templates:
  imports: from gnuradio import wlidoa
  make: wlidoa.tracker(${array}, heading_deg=${heading_deg}, hold_s=${hold_s})
  callbacks:
  - set_heading_deg(${heading_deg})

documentation: |-
  Joins results into tracks by frequency and direction. A track has a stable ID, a filtered angle with its deviation, a rate of turn, and the times at which it was first and last heard. With a heading it also has a true bearing, which stays still while the array turns.

  doa input: the messages of a Super-Resolution DOA Sink or a Direction Finder.
  heading: a number of degrees, from a compass or a GPS receiver. It replaces the Heading setting.
  doa output: the same messages with their tracks, for a DOA Display, a DOA Log or a DOA Web Server.

  Array: the array variable that the sink has.
  Heading (deg): where the array's forward direction points, clockwise from true north. None gives no bearings.
  Hold (s): how long a silent track keeps its ID.

file_format: 1
