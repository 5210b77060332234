id: wlidoa_recorder
label: Recorder
category: '[WLi DOA]'
flags: [python]

parameters:
- id: path
  label: File
  dtype: file_save
  default: recording.sigmf-meta
- id: array
  label: Array
  dtype: raw
  default: array
  hide: part
- id: sample_rate
  label: Sample Rate (Hz)
  dtype: real
  default: samp_rate
- id: duration_s
  label: Duration (s)
  dtype: real
  default: '0'
  hide: ${ 'none' if duration_s else 'part' }
- id: description
  label: Description
  dtype: string
  default: ''
  hide: part
- id: frequency_hz
  label: Frequency (Hz)
  dtype: real
  default: '0'
  hide: part
  category: Advanced
- id: location
  label: Location
  dtype: raw
  default: None
  hide: part
  category: Advanced

inputs:
- domain: stream
  dtype: complex
  multiplicity: ${ array.sensors }
- domain: message
  id: pose
  optional: true

asserts:
- ${ "File must name a file, not a folder." and
     len(path.strip()) > 0 and not path.endswith('/') }
- ${ "Sample Rate must be above 0 and at most 1e12 Hz." and
     0 < sample_rate <= 1e12 }
- ${ "Duration cannot be negative." and
     duration_s >= 0 }
- ${ "Frequency cannot be negative." and
     frequency_hz >= 0 }
- ${ "Location must be None, or a latitude and a longitude in degrees, such as (48.1, 11.6)." and
     location is None or (len(location) == 2 and abs(location[0]) <= 90 and abs(location[1]) <= 180) }
- ${ wlidoa._companion.explain(this_block) }

templates:
  imports: from gnuradio import wlidoa<% id._param.parent.block_namespace.update(this_block=id._param.parent) %>
  make: |-
    wlidoa.recorder(
        ${path},
        ${array},
        ${sample_rate},
        frequency_hz=${frequency_hz} or None,
        duration_s=${duration_s} or None,
        description=${description}, location=${location})

documentation: |-
  Records the streams as SigMF, with the array's geometry and every retune and gap. Play the file with a Recording Source, or run: wlidoa estimate FILE

  Inputs: one stream for each antenna of the array. Record behind the Calibration block, and the file needs no calibration later. Each sample takes 8 bytes: 96 MB a second for five channels at 2.4 MS/s.
  pose: the array's heading and position, as the Tracker's heading port takes them in a dictionary. They are stored with the samples.

  File: the name of the .sigmf-meta and .sigmf-data files. Nothing is overwritten: if the name is taken, the recording goes to NAME-2, NAME-3 and so on, and the console says which.
  Array: an Antenna Array variable.
  Sample Rate (Hz): holds until the source tags its own. A change of rate starts a new file.
  Duration (s): ends the flowgraph after this much is recorded. 0 records until it is stopped.
  Description: a note that is stored with the recording.
  Frequency (Hz): the tuned frequency, for a source that does not tag it. 0 leaves it out.
  Location: the array's latitude and longitude in degrees, such as (51.4779, -0.0015). None leaves them out.

file_format: 1
