id: wlidoa_signal_finder
label: Signal Finder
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
- id: watch
  label: Watch (Hz)
  dtype: raw
  default: '[]'
  hide: ${ 'none' if watch else 'part' }
- id: ignore
  label: Ignore (Hz)
  dtype: raw
  default: '[]'
  hide: ${ 'none' if ignore else 'part' }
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
- domain: message
  id: spectrum
  optional: true

asserts:
- ${ "Sample Rate must be above 0." and
     sample_rate > 0 }
- ${ "Frame Rate must be from 0.1 to 50 Hz." and
     0.1 <= frame_rate <= 50 }
- ${ "Watch and Ignore must be lists. An empty one is []." and
     isinstance(watch, (list, tuple)) and isinstance(ignore, (list, tuple)) }
- ${ "Settling Time must be None, or 0 or more seconds." and
     settle_s is None or settle_s >= 0 }
- ${ wlidoa._companion.explain(this_block) }

templates:
  imports: from gnuradio import wlidoa<% id._param.parent.block_namespace.update(this_block=id._param.parent) %>
  make: |-
    wlidoa.signal_finder(
        ${array}, ${sample_rate}, frame_rate=${frame_rate},
        watch=${watch}, ignore=${ignore}, realtime=${realtime}, settle_s=${settle_s})
  callbacks:
  - set_watch(${watch})
  - set_ignore(${ignore})

documentation: |-
  Finds every signal in a radio's raw streams, and puts out one frame for each emission. An emission is one burst of a signal, or one frame of a signal that stays on. The block needs no offset, bandwidth or squelch. The lists of channels can change while it runs.

  Inputs: one stream for each antenna of the array, at the radio's full rate.
  Output: frames, tagged with their time, frequency, width and signal-to-noise ratio. Set Snapshots to array.sensors in the blocks that follow.
  spectrum: the band's spectrum, for a DOA Display or a DOA Web Server.

  Array: an Antenna Array variable.
  Sample Rate (Hz): the samples a second of each input.
  Frame Rate (Hz): how many frames a second a signal gives while it stays on, from 0.1 to 50.
  Watch (Hz): if not empty, only signals in these channels are reported. A channel is a frequency or an offset, 12.5 kHz wide, or a pair of that and a width: [433.92e6, (-100e3, 50e3)]. A signal that is too weak for one frame is added up in its channel, for up to 3 s.
  Ignore (Hz): channels to leave out, in the same form.
  Drop Late Frames: whether the weakest signals are dropped and counted when the solver falls behind. KrakenSDR and USRP sources are recognised as live; choose Always for another radio.
  Settling Time (s): how long to wait after each retune, as in Snapshots.

file_format: 1
