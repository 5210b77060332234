id: wlidoa_snapshots
label: Snapshots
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
- id: remove_dc
  label: Remove DC
  dtype: bool
  default: 'True'
  hide: part
  category: Advanced
- id: realtime
  label: Drop Late Frames
  dtype: enum
  options: [None, 'True', 'False']
  option_labels: [From a live radio, Always, Never]
  default: None
  hide: part
  category: Advanced
- id: settle_s
  label: Settling Time (s)
  dtype: raw
  default: None
  hide: part
  category: Advanced

inputs:
- domain: stream
  dtype: complex
  multiplicity: ${ array.sensors }

outputs:
- domain: stream
  dtype: complex
  vlen: ${ array.sensors ** 2 }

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
- ${ "Settling Time must be None, or 0 or more seconds." and
     settle_s is None or settle_s >= 0 }
- ${ wlidoa._companion.explain(this_block) }

templates:
  imports: from gnuradio import wlidoa<% id._param.parent.block_namespace.update(this_block=id._param.parent) %>
  make: |-
    wlidoa.snapshots(
        ${array}, ${sample_rate}, frame_rate=${frame_rate},
        offset_hz=${offset_hz}, bandwidth_hz=${bandwidth_hz}, squelch_db=${squelch_db},
        remove_dc=${remove_dc}, realtime=${realtime}, settle_s=${settle_s})
  callbacks:
  - set_bandwidth_hz(${bandwidth_hz})
  - set_offset_hz(${offset_hz})
  - set_squelch_db(${squelch_db})

documentation: |-
  Selects one channel in a radio's raw streams, and cuts its samples into frames. Each frame is compressed to as many snapshots as there are antennas. These have the same covariance as the samples, which is all that directions depend on.

  No frame spans a retune or a gap. A receiver without a signal is named in the console and left out. The offset, the bandwidth and the squelch can change while it runs.

  Inputs: one stream for each antenna of the array, at the radio's full rate.
  Output: frames. Set Snapshots to array.sensors in the blocks that follow.

  Array: an Antenna Array variable.
  Sample Rate (Hz): the samples a second of each input.
  Frame Rate (Hz): how many frames to make a second. Slower frames find weaker signals.
  Offset (Hz): the signal's distance from the tuned frequency. It needs a bandwidth.
  Bandwidth (Hz): the channel filter's width at -6 dB. 0 uses the whole band, with no filter. With a filter, the block learns the noise beside the channel, and so finds weaker signals.
  Squelch (dB): frames with less power in that bandwidth are left out. 0 dB is an amplitude of one, which is full scale for a radio. 'auto', in quotes, leaves out the frames that hold only noise. None passes all.
  Remove DC: DC offsets would look like a source. A carrier exactly on the tuned frequency is removed too, so tune beside it.
  Drop Late Frames: whether frames are dropped and counted when the solver falls behind. KrakenSDR and USRP sources are recognised as live; choose Always for another radio.
  Settling Time (s): how long to wait after each retune. None waits 0.25 s behind GNU Radio's own USRP Source, and not at all behind the sources of this module, which do it themselves.

file_format: 1
