id: wlidoa_beamformer
label: Beamformer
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
- id: angles_deg
  label: Angles (degrees)
  dtype: raw
  default: '[0]'
- id: outputs
  label: Outputs
  dtype: int
  default: '1'
  hide: part
- id: offset_hz
  label: Offset (Hz)
  dtype: real
  default: '0'
- id: bandwidth_hz
  label: Bandwidth (Hz)
  dtype: real
  default: '0'
- id: decimation
  label: Decimation
  dtype: int
  default: '1'

inputs:
- domain: stream
  dtype: complex
  multiplicity: ${ array.sensors }
- domain: message
  id: doa
  optional: true

outputs:
- domain: stream
  dtype: complex
  multiplicity: ${ outputs }

asserts:
- ${ "Sample Rate must be above 0." and
     sample_rate > 0 }
- ${ "Outputs must be from 1 to the number of antennas." and
     1 <= outputs <= array.sensors }
- ${ "Angles must be a list with at most one for each output, from -90 to 90 for a line and -180 to 180 otherwise." and
     len(angles_deg) <= outputs and max(map(abs, angles_deg), default=0) <= array.max_angle_deg }
- ${ "Decimation must be from 1 to 10,000." and
     1 <= decimation <= 10000 }
- ${ "Bandwidth must be 0, or from a 10,000th of the Sample Rate up to that rate." and
     bandwidth_hz == 0 or sample_rate / 10000 <= bandwidth_hz <= sample_rate }
- ${ "With a Decimation, the Bandwidth must be at most 0.8 of the output's sample rate." and
     decimation == 1 or bandwidth_hz * decimation <= 0.8 * sample_rate }
- ${ "Offset must lie within half the Sample Rate of the tuned frequency." and
     abs(offset_hz) <= sample_rate / 2 }
- ${ "An Offset needs a Decimation, or a Bandwidth above 0 and below the Sample Rate." and
     offset_hz == 0 or decimation > 1 or 0 < bandwidth_hz < sample_rate }
- ${ wlidoa._companion.explain(this_block) }

templates:
  imports: from gnuradio import wlidoa<% id._param.parent.block_namespace.update(this_block=id._param.parent) %>
  make: |-
    wlidoa.beamformer(
        ${array}, ${sample_rate}, ${angles_deg}, outputs=${outputs},
        offset_hz=${offset_hz}, bandwidth_hz=${bandwidth_hz}, decimation=${decimation})
  callbacks:
  - set_angles_deg(${angles_deg})
  - set_channel(${offset_hz}, ${bandwidth_hz})

documentation: |-
  Gives the waveform that arrives from each direction on one channel, with the other sources nulled. Connect a demodulator or a decoder to each output. The angles, the offset and the bandwidth can change while it runs.

  Inputs: one calibrated raw stream for each antenna of the array.
  doa: results from a Tracker or a Direction Finder. The outputs then follow the sources on the channel whose results are ok.
  Outputs: so many streams, each with the channel at 0 Hz. An output without a direction is zero.

  Array: an Antenna Array variable.
  Sample Rate (Hz): the samples a second of each input.
  Angles (degrees): a list of the outputs' directions, clockwise from forward. Give [] to wait for results.
  Offset (Hz): the channel's distance from the tuned frequency.
  Bandwidth (Hz): the channel filter's width at -6 dB. 0 is the whole band or, with a decimation, half the output's sample rate.
  Decimation: how many input samples make one output sample.

file_format: 1
