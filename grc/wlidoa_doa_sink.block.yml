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
- id: sector_deg
  label: Sector (deg)
  dtype: raw
  default: None
  hide: ${ 'part' if sector_deg is None else 'none' }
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
- ${ "Snapshots must be 1 or more. Times the grid points it can reach 131,072, or 524,288 in multiples of 4." and
     snapshots >= 1 and snapshots * array.size <= (131072 if snapshots * array.size % 4 else 524288) }
- ${ "Sources must be None to count them, or a whole number from 0 to 64." and
     sources is None or (sources % 1 == 0 and 0 <= sources <= 64) }
- ${ "Sector must be None, or two different angles such as (20, 80)." and
     sector_deg is None or (len(sector_deg) == 2 and sector_deg[0] != sector_deg[1]) }
- ${ "The Sector of a line must lie from -90 to 90, with the lower angle first." and
     sector_deg is None or array.full_circle or -90 <= sector_deg[0] < sector_deg[1] <= 90 or sector_deg[1] - sector_deg[0] == 360 }
- ${ wlidoa._companion.explain(this_block) }

templates:
  imports: from gnuradio import wlidoa<% id._param.parent.block_namespace.update(this_block=id._param.parent) %>
  make: wlidoa.doa_sink(${array}, snapshots=${snapshots}, sources=${sources}, print_results=${print_results}, sector_deg=${sector_deg})
  callbacks:
  - set_sources(${sources})
  - set_sector_deg(${sector_deg})

documentation: |-
  The last of the three blocks that find directions. It reports the direction of arrival (DOA) of each source. With the Hankel methods, it reads the directions off the completed array. WLi then refines them on the measured samples. The other methods find them in the measured samples, which travel with each frame as a tag.

  Input: one completed frame an item, from the ADMM Array Completer. A frame holds Snapshots x array.size complex samples.
  doa: one dictionary for each frame. It has each source's angle (angles_deg), power (powers_db) and standard deviation (std_deg), and the frame's status. Trust the angles only when the status is ok. Connect this port to a DOA Display, a Tracker or a DOA Log.

  Array: the Antenna Array variable that says where the antennas are.
  Snapshots: how many snapshots a frame holds. After a Snapshots block, set it to array.sensors.
  Sources: how many sources there are. None counts them in each frame.
  Sector (deg): two angles such as (20, 80). Only sources clockwise from the first to the second are reported, and their aliases elsewhere are ruled out. None takes all angles.
  Print Results: also prints one line for each frame on the console.

file_format: 1
