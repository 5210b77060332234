id: wlidoa_calibration
label: Calibration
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
  hide: part
- id: path
  label: File
  dtype: file_save
  default: ''
- id: use_pilot
  label: Use Pilot
  dtype: bool
  options: ['False', 'True']
  option_labels: ['No (splitter)', 'Yes']
  default: 'False'
- id: pilot_deg
  label: Pilot Angle (deg)
  dtype: real
  default: '0'
  hide: ${ 'none' if use_pilot else 'part' }
- id: offset_hz
  label: Offset (Hz)
  dtype: real
  default: '0'
- id: bandwidth_hz
  label: Bandwidth (Hz)
  dtype: real
  default: '0'
- id: duration_s
  label: Duration (s)
  dtype: real
  default: '0.5'
  hide: part
  category: Advanced
- id: required
  label: Required
  dtype: bool
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  default: 'False'
  hide: ${ 'none' if required else 'part' }

inputs:
- domain: stream
  dtype: complex
  multiplicity: ${ array.sensors }
- domain: message
  id: calibrate
  optional: true

outputs:
- domain: stream
  dtype: complex
  multiplicity: ${ array.sensors }

asserts:
- ${ "Sample Rate must be above 0." and
     sample_rate > 0 }
- ${ "Pilot Angle must be from -90 to 90 for a line, or from -180 to 180 for other arrays." and
     abs(pilot_deg) <= (array.max_angle_deg if use_pilot else 180) }
- ${ "Bandwidth must be 0 for the whole band, or from a 10,000th of the Sample Rate up to that rate." and
     bandwidth_hz == 0 or sample_rate / 10000 <= bandwidth_hz <= sample_rate }
- ${ "Offset must lie within half the Sample Rate of the tuned frequency." and
     abs(offset_hz) <= sample_rate / 2 }
- ${ "An Offset needs a Bandwidth above 0 and below the Sample Rate." and
     offset_hz == 0 or 0 < bandwidth_hz < sample_rate }
- ${ "Duration must be above 0 seconds." and
     duration_s > 0 }
- ${ wlidoa._companion.explain(this_block) }

templates:
  imports: from gnuradio import wlidoa<% id._param.parent.block_namespace.update(this_block=id._param.parent) %>
  make: |-
    wlidoa.calibration(
        ${array}, ${sample_rate}, path=${path}, pilot_deg=(${pilot_deg}) if (${use_pilot}) else None,
        offset_hz=${offset_hz}, bandwidth_hz=${bandwidth_hz}, duration_s=${duration_s}, required=${required})
  callbacks:
  - set_pilot_deg((${pilot_deg}) if (${use_pilot}) else None)
  - set_bandwidth_hz(${bandwidth_hz})
  - set_offset_hz(${offset_hz})

documentation: |-
  Corrects each channel's gain, phase and delay, and measures them on request. They are measured on a reference, which is one signal that reaches every channel. A wide reference, or a second measurement at another frequency, gives the delays.

  The block refuses to calibrate on a dead or incoherent channel, and names it in the console and in the DOA Display's banner. When the radio is too far from every measurement, or the phases have jumped, results get the status "uncalibrated". The reference, its angle and the offset can change while it runs.

  Inputs: one raw stream for each antenna of the array.
  calibrate: any message starts a measurement. Connect a QT GUI Msg Push Button.
  Outputs: the corrected streams, for a Snapshots block.

  Array: an Antenna Array variable.
  Sample Rate (Hz): the samples a second of each input.
  File: it is loaded at the start, and each measurement is added to it. The version before is kept as NAME.bak. While it does not exist, results are "uncalibrated". gr-doa's phase and antenna files are read, but never written. Empty passes the streams unchanged until a measurement, and saves nothing.
  Use Pilot: whether the reference is a transmitter in the open, which covers the antennas too, or one signal through a splitter and equal cables.
  Pilot Angle (deg): clockwise from forward. It runs from -90 to 90 on a line, and from -180 to 180 on other arrays.
  Offset (Hz), Bandwidth (Hz): the band in which it measures and checks; normally as in the Snapshots block. A bandwidth of 0 is the whole band. DC is always left out.
  Duration (s): how long a measurement takes.
  Required: with Yes and no File, results are "uncalibrated" until the first measurement. Use it for a radio whose phases differ at each start.

file_format: 1
