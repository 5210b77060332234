id: wlidoa_kraken_source
label: KrakenSDR Source
category: '[WLi DOA]'
flags: [python, throttle]

parameters:
- id: host
  label: Host
  dtype: string
  default: 127.0.0.1
- id: protocol
  label: Protocol
  dtype: string
  options: [v1, v2]
  option_labels: [Heimdall v1, Heimdall v2]
  default: v1
- id: channels
  label: Channels
  dtype: int
  default: array.sensors
  hide: part
- id: frequency_hz
  label: Frequency (Hz)
  dtype: real
  default: 433.92e6
- id: gain_db
  label: Gain (dB)
  dtype: raw
  default: '29.7'
- id: port
  label: Data Port
  dtype: int
  default: '0'
  hide: ${ 'none' if port else 'part' }
  category: Advanced
- id: control_port
  label: Control Port
  dtype: int
  default: '0'
  hide: ${ 'none' if control_port else 'part' }
  category: Advanced

outputs:
- domain: stream
  dtype: complex
  multiplicity: ${ channels }

asserts:
- ${ "Host must be a name or an IP address alone, with no port, slash or space." and
     len(host.split()) == 1 and '/' not in host and host.count(':') != 1 }
- ${ "Protocol must be v1 or v2." and
     protocol in ('v1', 'v2') }
- ${ "Channels must be from 1 to 32." and
     1 <= channels <= 32 }
- ${ "Frequency must be 0, or from 24e6 to 1766e6 Hz. Protocol v2 reaches 6668e6." and
     frequency_hz == 0 or 24e6 <= frequency_hz <= (1766e6 if protocol == 'v1' else 6668e6) }
- ${ "Gain must be None, or from 0 to 50 dB." and
     gain_db is None or 0 <= gain_db <= 50 }
- ${ "Data Port must be from 0 to 65534, and Control Port from 0 to 65535." and
     0 <= port <= 65534 and 0 <= control_port <= 65535 }
- ${ wlidoa._companion.explain(this_block) }

templates:
  imports: from gnuradio import wlidoa<% id._param.parent.block_namespace.update(this_block=id._param.parent) %>
  make: |-
    wlidoa.kraken_source(
        host=${host}, protocol=${protocol}, channels=${channels},
        frequency_hz=(${frequency_hz}) or None, gain_db=${gain_db}, port=${port}, control_port=${control_port})
  callbacks:
  - set_frequency_hz((${frequency_hz}) or None)
  - set_gain_db(${gain_db})

documentation: |-
  Receives from a KrakenSDR's Heimdall server, or from "wlidoa emulate-kraken". It passes only calibrated, synchronised samples, reconnects by itself, and says in the console why no data flows. The frequency and the gain can change while it runs; the receiver then calibrates itself, and the stream pauses. If a new frequency is refused, the console says so and the last one stays.

  Outputs: one stream a channel, at 2.4 MS/s unless the server is set otherwise. Each unbroken run starts with rx_freq, rx_rate, rx_time, realtime and overdrive tags.

  Host: the name or address of the computer that runs Heimdall.
  Protocol: v1 for heimdall_daq_fw, which needs out_data_iface_type = eth in daq_chain_config.ini; v2 for krakensdr_suite.
  Channels: how many to put out, from channel 0 on.
  Frequency (Hz): 24 to 1766 MHz, or to 6668 MHz on the wideband model. That model changes its ring of antennas at 1 and 2.5 GHz, and results from another ring than the first are marked uncalibrated. 0 follows whatever the receiver is tuned to.
  Gain (dB): 0 to 50, for all channels; the tuner takes its nearest step. None leaves the receiver's own, except that the 0 dB at which v1 starts becomes 15.7 dB.
  Data Port: 0 is 5000 for v1 and 8091 for v2.
  Control Port: 0 is the port after the data port.

file_format: 1
