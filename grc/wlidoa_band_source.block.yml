id: wlidoa_band_source
label: Busy Band Source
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
- ${ "Sample Rate must be from 32e3 to 100e6 Hz." and
     3.2e4 <= sample_rate <= 1e8 }
- ${ "Frequency and Seed cannot be negative." and
     frequency_hz >= 0 and seed >= 0 }
- ${ wlidoa._companion.explain(this_block) }

templates:
  imports: from gnuradio import wlidoa<% id._param.parent.block_namespace.update(this_block=id._param.parent) %>
  make: wlidoa.band_source(${array}, ${sample_rate}, frequency_hz=${frequency_hz}, seed=${seed}, throttle=${throttle})

documentation: |-
  Simulates nine transmitters: keyed bursts, voices on FM of which two take turns, and one that moves. The antennas have 3% errors, and the receiver has a drooping passband, DC offsets and IQ images. It feeds a Signal Finder without hardware.

  Outputs: one raw stream for each antenna of the array, with rx_time, rx_rate and rx_freq tags.

  Array: an Antenna Array variable.
  Sample Rate (Hz): of each output, from 32e3 up. The transmitters fill 1 MHz, or all of a narrower band.
  Frequency (Hz): the tuned frequency. 0 takes the array's, or else 433.92 MHz.
  Seed: the same seed gives the same samples.
  Throttle: keeps to the sample rate, so no Throttle block is needed.

file_format: 1
