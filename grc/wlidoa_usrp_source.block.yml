id: wlidoa_usrp_source
label: Coherent USRP Source
category: '[WLi DOA]'
flags: [python, throttle]

parameters:
- id: device_address
  label: Device Address
  dtype: string
  default: ''
- id: channels
  label: Channels
  dtype: int
  default: array.sensors
  hide: part
- id: sample_rate
  label: Sample Rate (Hz)
  dtype: real
  default: 1e6
- id: frequency_hz
  label: Frequency (Hz)
  dtype: real
  default: 915e6
- id: gain_db
  label: Gain (dB)
  dtype: real
  default: '40'
- id: lo_sharing
  label: LO Sharing
  dtype: enum
  options: [twinrx, external, none]
  option_labels: [TwinRX, External LO, None]
  default: twinrx
- id: reference
  label: 10 MHz and PPS
  dtype: enum
  options: [internal, external, gpsdo]
  option_labels: [Internal, External, GPSDO]
  default: internal
  hide: ${ 'part' if reference == 'internal' else 'none' }
- id: subdevices
  label: Subdevices
  dtype: string
  default: ''
  hide: part
  category: Advanced
- id: antenna
  label: Antenna
  dtype: string
  default: ''
  hide: part
  category: Advanced

outputs:
- domain: stream
  dtype: complex
  multiplicity: ${ channels }

asserts:
- ${ "Channels must be from 2 to 256." and
     2 <= channels <= 256 }
- ${ "Sample Rate must be above 0." and
     sample_rate > 0 }
- ${ "Frequency must be above 0." and
     frequency_hz > 0 }
- ${ "Gain must be from -50 to 120 dB." and
     -50 <= gain_db <= 120 }
- ${ wlidoa._companion.explain(this_block) }

templates:
  imports: from gnuradio import wlidoa<% id._param.parent.block_namespace.update(this_block=id._param.parent) %>
  make: |-
    wlidoa.usrp_source(
        ${channels}, ${sample_rate}, ${frequency_hz}, gain_db=${gain_db},
        device_address=${device_address}, subdevices=${subdevices}, antenna=${antenna},
        lo_sharing='${lo_sharing}', reference='${reference}')
  callbacks:
  - set_frequency_hz(${frequency_hz})
  - set_gain_db(${gain_db})

documentation: |-
  GNU Radio's USRP Source with what direction finding needs: one LO for all channels, and tuning by a timed command. Samples taken during a change of frequency or gain, or within 0.1 s after it, are left out. The channels' phases still differ by a constant, so follow it with a Calibration block.

  Outputs: one stream a channel. Each unbroken run starts with rx_freq, rx_rate, rx_time (the device's own clock) and realtime tags.

  Device Address: such as addr=192.168.10.2. Empty takes the first device that UHD finds.
  Channels: how many to open.
  Sample Rate (Hz): one that the device can make exactly. Otherwise the flowgraph stops and names the nearest.
  Frequency (Hz), Gain (dB): for all channels. Both can change while it runs, and both can move the phases.
  LO Sharing: TwinRX feeds every channel from channel 0's LO, through the LO cables. External LO takes it from outside, and an N310 then needs rx_lo_source=external in its address. None is for front ends without LO controls, such as B210, UBX and X410.
  10 MHz and PPS: where the clock and the time come from. Several devices need External.
  Subdevices: UHD's subdevice specification, such as A:0 A:1 B:0 B:1. Empty keeps the device's own.
  Antenna: the connector that every channel uses, such as RX2. Leave it empty for TwinRX, whose two channels have one each.

file_format: 1
