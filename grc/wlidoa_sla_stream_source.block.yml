id: wlidoa_sla_stream_source
label: SLA Stream Source
category: '[WLi DOA]'
flags: [python, throttle]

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
  label: Angles (deg)
  dtype: real_vector
  default: '[-20, 30]'
- id: powers_db
  label: Powers (dB)
  dtype: real_vector
  default: '[0]'
- id: snr_db
  label: SNR (dB)
  dtype: raw
  default: '20'
- id: offset_hz
  label: Offset (Hz)
  dtype: real
  default: samp_rate / 10
- id: bandwidth_hz
  label: Bandwidth (Hz)
  dtype: real
  default: samp_rate / 50
- id: signal
  label: Signal
  dtype: enum
  options: [tone, noise]
  option_labels: [Tones, Noise-like]
  default: tone
  hide: part
- id: coherent
  label: Coherent
  dtype: bool
  default: 'False'
  hide: part
- id: gains_db
  label: Gains (dB)
  dtype: real_vector
  default: '[0]'
  hide: ${ 'none' if any(gains_db) else 'part' }
  category: Faults
- id: phases_deg
  label: Phases (deg)
  dtype: real_vector
  default: '[0]'
  hide: ${ 'none' if any(phases_deg) else 'part' }
  category: Faults
- id: delays_samples
  label: Delays (samples)
  dtype: real_vector
  default: '[0]'
  hide: ${ 'none' if any(delays_samples) else 'part' }
  category: Faults
- id: noise_db
  label: Extra Noise (dB)
  dtype: real_vector
  default: '[0]'
  hide: ${ 'none' if any(noise_db) else 'part' }
  category: Faults
- id: dc_offsets
  label: DC Offsets
  dtype: complex_vector
  default: '[0]'
  hide: ${ 'none' if any(dc_offsets) else 'part' }
  category: Faults
- id: frequency_hz
  label: Frequency (Hz)
  dtype: real
  default: '0'
  hide: part
  category: Advanced
- id: seed
  label: Seed
  dtype: int
  default: '0'
  hide: part
  category: Advanced
- id: throttle
  label: Throttle
  dtype: bool
  default: 'True'
  hide: part
  category: Advanced

outputs:
- domain: stream
  dtype: complex
  multiplicity: ${ array.sensors }

asserts:
- ${ "Sample Rate must be above 0." and
     sample_rate > 0 }
- ${ "Angles must be a list, from -90 to 90 for a line, or from -180 to 180 for other arrays." and
     all(abs(angle) <= array.max_angle_deg for angle in angles_deg) }
- ${ "Powers must be a list with no value, one value, or one for each angle." and
     len(powers_db) in (0, 1, len(angles_deg)) }
- ${ "SNR must be None for no noise, or -300 dB or more." and
     snr_db is None or snr_db >= -300 }
- ${ "Offset must lie within half the Sample Rate of the tuned frequency." and
     abs(offset_hz) <= sample_rate / 2 }
- ${ "Bandwidth must be from a 4,000th of the Sample Rate up to that rate." and
     sample_rate / 4000 <= bandwidth_hz <= sample_rate }
- ${ "Gains must be a list with no value, one value, or one for each antenna." and
     len(gains_db) in (0, 1, array.sensors) }
- ${ "Phases must be a list with no value, one value, or one for each antenna." and
     len(phases_deg) in (0, 1, array.sensors) }
- ${ "Delays must be a list with no value, one value, or one for each antenna." and
     len(delays_samples) in (0, 1, array.sensors) }
- ${ "Extra Noise must be a list with no value, one value, or one for each antenna." and
     len(noise_db) in (0, 1, array.sensors) }
- ${ "DC Offsets must be a list with no value, one value, or one for each antenna." and
     len(dc_offsets) in (0, 1, array.sensors) }
- ${ "Frequency and Seed cannot be negative." and
     frequency_hz >= 0 and seed >= 0 }
- ${ wlidoa._companion.explain(this_block) }

templates:
  imports: from gnuradio import wlidoa<% id._param.parent.block_namespace.update(this_block=id._param.parent) %>
  make: |-
    wlidoa.sla_stream_source(
        ${array}, ${sample_rate}, ${angles_deg}, ${powers_db}, snr_db=${snr_db},
        offset_hz=${offset_hz}, bandwidth_hz=${bandwidth_hz}, signal='${signal}', coherent=${coherent},
        gains_db=${gains_db}, phases_deg=${phases_deg}, delays_samples=${delays_samples},
        noise_db=${noise_db}, dc_offsets=${dc_offsets},
        frequency_hz=${frequency_hz}, seed=${seed}, throttle=${throttle})
  callbacks:
  - set_sources(${angles_deg}, ${powers_db})
  - set_snr_db(${snr_db})

documentation: |-
  Simulates a multi-channel receiver with faults, so that Calibration and Snapshots run without hardware. The angles, powers and SNR can change while it runs.

  Outputs: one raw stream for each antenna of the array, with rx_time, rx_rate and true_angles_deg tags.

  Array: an Antenna Array variable.
  Sample Rate (Hz): of each output.
  Angles (deg): clockwise from forward. They run from -90 to 90 on a line, and from -180 to 180 on other arrays.
  Powers (dB): one for each source, or one for all. 0 dB is an amplitude of one.
  SNR (dB): the power of all sources together over the noise of the whole sampled band. None gives no noise.
  Offset (Hz), Bandwidth (Hz): where the signals lie. Keep them off 0 Hz, which Snapshots removes as DC.
  Signal: a carrier of its own for each source, or Gaussian waveforms that fill the bandwidth.
  Coherent: all sources carry one waveform, as in multipath.

  Each fault is one value for all channels, or one for each.
  Gains (dB), Phases (deg): act on the signal and not on the noise, as a cable does. -200 dB unplugs an antenna.
  Delays (samples): may be fractions.
  Extra Noise (dB): added to that channel's noise level.
  DC Offsets: complex constants, such as 0.1+0.2j.

  Frequency (Hz): tagged as rx_freq, and sets the wavelength for an array given in metres. 0 tags none.
  Seed: the same seed gives the same samples.
  Throttle: keeps to the sample rate, so no Throttle block is needed.

file_format: 1
