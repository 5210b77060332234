id: wlidoa_recording_source
label: Recording Source
category: '[WLi DOA]'
flags: [python, throttle]

parameters:
- id: path
  label: File
  dtype: file_open
  default: recording.sigmf-meta
- id: array
  label: Array
  dtype: raw
  default: array
  hide: part
- id: channels
  label: Channels
  dtype: raw
  default: None
  hide: ${ 'part' if channels is None else 'none' }
- id: datatype
  label: Raw Datatype
  dtype: string
  default: ''
  hide: ${ 'none' if datatype else 'part' }
- id: sample_rate
  label: Sample Rate (Hz)
  dtype: real
  default: '0'
  hide: ${ 'none' if sample_rate else 'part' }
- id: frequency_hz
  label: Frequency (Hz)
  dtype: real
  default: '0'
  hide: ${ 'none' if frequency_hz else 'part' }
- id: repeat
  label: Repeat
  dtype: bool
  default: 'False'
- id: throttle
  label: Throttle
  dtype: bool
  default: 'False'
- id: file_channels
  label: Channels in File
  dtype: int
  default: '0'
  hide: part
  category: Advanced
- id: variable
  label: Variable
  dtype: string
  default: ''
  hide: part
  category: Advanced
- id: check_geometry
  label: Check Geometry
  dtype: bool
  default: 'True'
  hide: part
  category: Advanced

outputs:
- domain: stream
  dtype: complex
  multiplicity: ${ array.sensors }
- domain: message
  id: pose
  optional: true

asserts:
- ${ "Choose the File to play." and
     len(path.strip()) > 0 }
- ${ "Channels must be None, or a list with a different channel for each antenna." and
     channels is None or len(set(channels)) == len(channels) == array.sensors }
- ${ "Channels are whole numbers, counted from 0." and
     channels is None or all(channel % 1 == 0 and channel >= 0 for channel in channels) }
- ${ "Sample Rate cannot be negative." and
     sample_rate >= 0 }
- ${ "Frequency cannot be negative." and
     frequency_hz >= 0 }
- ${ "Channels in File must be 0, or at least the number of antennas." and
     file_channels == 0 or file_channels >= array.sensors }
- ${ wlidoa._companion.explain(this_block) }

templates:
  imports: from gnuradio import wlidoa<% id._param.parent.block_namespace.update(this_block=id._param.parent) %>
  make: |-
    wlidoa.recording_source(
        ${path},
        ${array},
        channels=${channels},
        sample_rate=${sample_rate} or None,
        frequency_hz=${frequency_hz} or None,
        repeat=${repeat},
        throttle=${throttle},
        file_channels=${file_channels} or None,
        variable=${variable},
        datatype=${datatype},
        check_geometry=${check_geometry})

documentation: |-
  Plays a multi-channel recording: SigMF (a recording, a collection or an archive), Heimdall .iqf frames, raw samples, File Meta Sink, WAV, CSV, .npy, .npz, .mat or HDF5.

  Outputs: one stream for each antenna of the array, for a Calibration or a Snapshots block. The start, and each retune and gap, carries rx_time, rx_rate and rx_freq tags as far as the file gives them.
  pose: the headings and positions that a SigMF recording holds. Connect it to a Tracker's heading port.

  File: the recording. For one file a channel, or for a run of .iqf frames, give a pattern such as rx*.c64; the files are taken in numerical order.
  Array: an Antenna Array variable.
  Channels: the file's columns to use, counted from 0, in the order of the array's antennas, such as [4, 0, 2]. None uses them all.
  Raw Datatype: how a file without a header stores I and Q: cf32, cf64, ci16 (UHD's int16), ci8 or cu8 (rtl_sdr). Empty goes by the suffix, such as .cs16, and otherwise takes cf32.
  Sample Rate (Hz), Frequency (Hz): 0 takes them from the file. Any other value replaces the file's.
  Repeat: starts again at the end. No frame spans the join.
  Throttle: keeps to the sample rate, for watching on a display. Otherwise the file plays as fast as it is solved, and nothing is dropped.
  Channels in File: needed to pick some of the channels of an interleaved raw file. 0 works it out.
  Variable: the array to read from an .npz, .mat or HDF5 file, or two names with a comma for I and Q. Empty takes the only one that holds samples.
  Check Geometry: refuses to start if the recording says that its antennas were not where Array has them.

file_format: 1
