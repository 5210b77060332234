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
- ${ "Heading must be None, or from -360 to 360 degrees." and
     heading_deg is None or -360 <= heading_deg <= 360 }
- ${ "Hold must be above 0 seconds." and
     hold_s > 0 }
- ${ wlidoa._companion.explain(this_block) }

templates:
  imports: from gnuradio import wlidoa<% id._param.parent.block_namespace.update(this_block=id._param.parent) %>
  make: wlidoa.tracker(${array}, heading_deg=${heading_deg}, hold_s=${hold_s})
  callbacks:
  - set_heading_deg(${heading_deg})

documentation: |-
  Follows each transmitter over time. Results that agree in frequency and direction are joined into a track. A track keeps its ID, and its angle is steadier than that of a single result. It also says how uncertain the angle is, how fast it turns, and when the transmitter was first and last heard.

  If you give the array's heading, each track also has a bearing from true north. The bearing stays still while the array turns.

  doa input: the results of a Super-Resolution DOA Sink or a Direction Finder. DOA stands for direction of arrival.
  heading: the heading as a number of degrees, from a compass or a GPS receiver. It replaces the Heading setting. A dictionary can also give time_s, heading_std_deg, latitude_deg, longitude_deg and speed_m_s, beside heading_deg. Each result then gets the pose of its own time.
  doa output: the same results with their tracks added. Connect a DOA Display, a DOA Log or a DOA Web Server.

  Array: the same array variable that the sink has.
  Heading (deg): where the array's forward direction points, clockwise from true north. With None there are no bearings.
  Hold (s): how long a silent transmitter keeps its track and its ID. One that has come back after a longer silence is held for longer.

file_format: 1
