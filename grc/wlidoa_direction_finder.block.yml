id: wlidoa_direction_finder
label: Direction Finder
category: '[WLi DOA]'
flags: [python]

parameters:
- id: array
  label: Array
  dtype: raw
  default: array
  hide: part
- id: sample_rate
  label: Sample Rate (Hz)
  dtype: real
  default: samp_rate
- id: frame_rate
  label: Frame Rate (Hz)
  dtype: real
  default: '10'
- id: offset_hz
  label: Offset (Hz)
  dtype: real
  default: '0'
- id: bandwidth_hz
  label: Bandwidth (Hz)
  dtype: real
  default: '0'
- id: squelch_db
  label: Squelch (dB)
  dtype: raw
  default: None
  hide: ${ 'part' if squelch_db is None else 'none' }
- id: calibration_file
  label: Calibration File
  dtype: file_open
  default: ''
  hide: ${ 'none' if calibration_file else 'part' }
- id: sector_deg
  label: Sector (deg)
  dtype: raw
  default: None
  hide: ${ 'part' if sector_deg is None else 'none' }
- id: method
  label: Method
  dtype: string
  options: [adaptive, coarray, wli, wli-emac, wli-demac, emac, demac, anm, bp, bartlett, music, capon, root-music]
  option_labels: [Adaptive, Coarray, WLi, WLi-EMaC, WLi-DEMaC, EMaC, DEMaC, ANM, Basis Pursuit, Bartlett, MUSIC, Capon, Root-MUSIC]
  default: adaptive
  hide: part
  category: Advanced
- id: sources
  label: Sources
  dtype: raw
  default: None
  hide: ${ 'part' if sources is None else 'none' }
  category: Advanced
- id: print_results
  label: Print Results
  dtype: bool
  default: 'False'
  hide: part

inputs:
- domain: stream
  dtype: complex
  multiplicity: ${ array.sensors }

outputs:
- domain: message
  id: doa
  optional: true

asserts:
- ${ "Sample Rate must be above 0." and
     sample_rate > 0 }
- ${ "Bandwidth must be 0 for the whole band, or from a 10,000th of the Sample Rate up to that rate." and
     bandwidth_hz == 0 or sample_rate / 10000 <= bandwidth_hz <= sample_rate }
- ${ "Offset must lie within half the Sample Rate of the tuned frequency." and
     abs(offset_hz) <= sample_rate / 2 }
- ${ "An Offset needs a Bandwidth above 0 and below the Sample Rate." and
     offset_hz == 0 or 0 < bandwidth_hz < sample_rate }
- ${ "Frame Rate must be above 0, and leave each frame two samples for each antenna. Lower it, or widen the Bandwidth." and
     0 < frame_rate <= (bandwidth_hz or sample_rate) / (2 * array.sensors) }
- ${ "Squelch must be None, 'auto' in quotes, or a level of at most 1000 dB." and
     squelch_db in (None, 'auto') or squelch_db <= 1000 }
- ${ "Method must be one of those in its list." and
     method in wlidoa.METHODS }
- ${ "Sources must be None to count them, or a whole number from 0 to 64." and
     sources is None or (sources % 1 == 0 and 0 <= sources <= 64) }
- ${ "Sector must be None, or two different angles such as (20, 80)." and
     sector_deg is None or (len(sector_deg) == 2 and sector_deg[0] != sector_deg[1]) }
- ${ "The Sector of a line must lie from -90 to 90, with the lower angle first." and
     sector_deg is None or array.full_circle or -90 <= sector_deg[0] < sector_deg[1] <= 90 or sector_deg[1] - sector_deg[0] == 360 }
- ${ wlidoa._companion.explain(this_block) }

templates:
  imports: from gnuradio import wlidoa<% id._param.parent.block_namespace.update(this_block=id._param.parent) %>
  make: |-
    wlidoa.direction_finder(
        ${array}, ${sample_rate}, frame_rate=${frame_rate},
        offset_hz=${offset_hz}, bandwidth_hz=${bandwidth_hz}, squelch_db=${squelch_db},
        calibration_file=${calibration_file}, method=${method}, sources=${sources}, print_results=${print_results},
        sector_deg=${sector_deg})
  callbacks:
  - set_bandwidth_hz(${bandwidth_hz})
  - set_offset_hz(${offset_hz})
  - set_squelch_db(${squelch_db})
  - set_method(${method})
  - set_sources(${sources})
  - set_sector_deg(${sector_deg})

documentation: |-
  Finds the directions in a radio's raw streams. It is Calibration, Snapshots and the three estimation blocks in one, and gives the same results as they do. The offset, the bandwidth, the squelch, the sector, the method and the count can change while it runs.

  Inputs: one stream for each antenna of the array, at the radio's full rate.
  doa: one dictionary a frame, as from the Super-Resolution DOA Sink. Connect it to a DOA Display or a DOA Log.

  Array: an Antenna Array variable.
  Sample Rate (Hz): of the inputs.
  Frame Rate (Hz): results a second. Slower frames find weaker signals.
  Offset (Hz): the signal's distance from the tuned frequency. It needs a bandwidth.
  Bandwidth (Hz): the signal's width. 0 uses the whole band.
  Squelch (dB): frames with less power in that bandwidth are left out. 'auto', in quotes, leaves out the frames that hold only noise. None passes all.
  Calibration File: corrections that the Calibration block or wlidoa calibrate measured. Empty applies none.
  Sector (deg): two angles such as (20, 80). Only sources clockwise from the first to the second are reported, and their aliases elsewhere are ruled out. None takes all angles.
  Method: keep Adaptive unless you are comparing methods.
  Sources: how many there are. None counts them.
  Print Results: also prints one line a frame on the console.

file_format: 1
