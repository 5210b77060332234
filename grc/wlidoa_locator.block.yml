id: wlidoa_locator
label: Locator
category: '[WLi DOA]'
flags: [python]

parameters:
- id: array
  label: Array
  dtype: raw
  default: array
  hide: part
- id: frequency_hz
  label: Follow (Hz)
  dtype: raw
  default: None
- id: width_hz
  label: Width (Hz)
  dtype: real
  default: 25e3
  hide: part
- id: path
  label: Hunt File
  dtype: file_save
  default: ''
  hide: ${ 'none' if path else 'part' }
- id: memory_s
  label: Memory (s)
  dtype: raw
  default: None
  hide: part
- id: print_fixes
  label: Print Fixes
  dtype: bool
  default: 'True'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  hide: part

inputs:
- domain: message
  id: doa
  optional: true
- domain: message
  id: pose
  optional: true
- domain: message
  id: stations
  optional: true

outputs:
- domain: message
  id: fix
  optional: true

asserts:
- ${ "Follow must be None, or a frequency above 0." and
     frequency_hz is None or frequency_hz > 0 }
- ${ "Width must be above 0." and
     width_hz > 0 }
- ${ "Memory must be None, or above 0 seconds." and
     memory_s is None or memory_s > 0 }
- ${ wlidoa._companion.explain(this_block) }

templates:
  imports: from gnuradio import wlidoa<% id._param.parent.block_namespace.update(this_block=id._param.parent) %>
  make: wlidoa.locator(${array}, frequency_hz=${frequency_hz}, width_hz=${width_hz}, path=${path}, memory_s=${memory_s}, print_fixes=${print_fixes})
  callbacks:
  - set_frequency_hz(${frequency_hz}, ${width_hz})

documentation: |-
  Finds one transmitter on the map. It adds up what a moving array hears along its route, what several stations hear from their places, or both. Echoes change from place to place and the direct wave does not, so it works even where the echoes are stronger.

  doa: the results of a Tracker, a Super-Resolution DOA Sink or a Direction Finder. DOA stands for direction of arrival.
  pose: dictionaries with latitude_deg, longitude_deg, heading_deg and time_s. They are not needed if a Tracker has already put the pose into each result.
  stations: the results of other stations, each with its place and heading. Connect one ZMQ SUB Message Source for each station. Their arrays may differ from this one.
  fix: a dictionary about once a second. It has latitude_deg, longitude_deg and radius_m: that circle holds the transmitter 95 times in 100. It also has bearing_deg, bearing_std_deg and distance_m from this array's latest place. What is not known yet is left out.

  Array: the same array variable that the sink has.
  Follow (Hz): the radio frequency of the signal to find. With None it is the first signal that is heard. Another frequency has a hunt of its own.
  Width (Hz): results count within this band around that frequency. Widen it for a transmitter that hops.
  Hunt File: if you name a file, the hunt is saved there as it goes, and continues from there at the next start. Delete the file for a new hunt.
  Memory (s): for a transmitter that moves, the time in which an old result loses two thirds of its weight. With None nothing is forgotten.
  Print Fixes: prints the bearing and the fix on the console.

file_format: 1
