id: wlidoa_sla_source
label: SLA Source
category: '[WLi DOA]'
flags: [python, throttle]

parameters:
- id: array
  label: Array
  dtype: raw
  default: array
  hide: part
- id: scene
  label: Scene
  dtype: string
  options: [custom, a, b, c, d]
  option_labels: [Custom, Paper (a), Paper (b), Paper (c), Paper (d)]
  default: custom
- id: angles_deg
  label: Angles (deg)
  dtype: real_vector
  default: '[-20, 30]'
  hide: ${ 'none' if scene == 'custom' else 'part' }
- id: powers_db
  label: Powers (dB)
  dtype: real_vector
  default: '[0]'
  hide: ${ 'none' if scene == 'custom' else 'part' }
- id: snr_db
  label: SNR (dB)
  dtype: raw
  default: '40'
- id: snapshots
  label: Snapshots
  dtype: int
  default: '1'
- id: frame_rate_hz
  label: Frame Rate (Hz)
  dtype: real
  default: '10'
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
- id: seed
  label: Seed
  dtype: int
  default: '0'
  hide: part
  category: Advanced
- id: frames
  label: Frames
  dtype: int
  default: '0'
  hide: ${ 'none' if frames else 'part' }
  category: Advanced

outputs:
- domain: stream
  dtype: complex
  vlen: ${ snapshots * array.sensors }

asserts:
- ${ "Angles must be a list, from -90 to 90 for a line, or from -180 to 180 for other arrays." and
     all(abs(angle) <= array.max_angle_deg for angle in angles_deg) }
- ${ "Powers must be a list with no value, one value, or one for each angle." and
     len(powers_db) in (0, 1, len(angles_deg)) }
- ${ "SNR must be None for no noise, or -300 dB or more." and
     snr_db is None or snr_db >= -300 }
- ${ "Snapshots must be 1 or more. Times the grid points it can reach 131,072, or 524,288 in multiples of 4." and
     snapshots >= 1 and snapshots * array.size <= (131072 if snapshots * array.size % 4 else 524288) }
- ${ "Scene must be one of those in its list." and
     scene in ('custom', 'a', 'b', 'c', 'd') }
- ${ "Frame Rate, Seed and Frames cannot be negative." and
     frame_rate_hz >= 0 and seed >= 0 and frames >= 0 }
- ${ wlidoa._companion.explain(this_block) }

templates:
  imports: from gnuradio import wlidoa<% id._param.parent.block_namespace.update(this_block=id._param.parent) %>
  make: |-
    wlidoa.sla_source(
        ${array}, angles_deg=${angles_deg}, powers_db=${powers_db}, snr_db=${snr_db},
        snapshots=${snapshots}, scene=${scene}, signal='${signal}', coherent=${coherent},
        seed=${seed}, frame_rate_hz=${frame_rate_hz}, frames=${frames})
  callbacks:
  - set_sources(${angles_deg}, ${powers_db})
  - set_snr_db(${snr_db})
  - set_scene(${scene})

documentation: |-
  Simulates plane waves in white noise on any array. The scene, angles, powers and SNR can change while it runs.

  Output: frames of Snapshots x sensors values, each with new random phases and a true_angles_deg tag.

  Array: an Antenna Array variable.
  Scene: your own, or one of the paper's. (a) has 8 sources with two very close pairs, (b) 9 with two triplets, (c) 5 in two clusters, and (d) 3 far apart. The first three need a long array.
  Angles (deg): clockwise from forward. They run from -90 to 90 on a line, and from -180 to 180 on other arrays.
  Powers (dB): one for each source, or one for all. 0 dB is an amplitude of one.
  SNR (dB): the mean power of all sources together over the noise power, at one sensor. None gives no noise.
  Snapshots: in each frame. The blocks that follow need the same number.
  Frame Rate (Hz): paces the stream, so no Throttle is needed. 0 runs as fast as the solver.
  Signal: constant-envelope tones, or Gaussian waveforms.
  Coherent: all sources carry one waveform, as in multipath.
  Seed: the same seed gives the same frames.
  Frames: ends the stream after so many. 0 never does.

file_format: 1
