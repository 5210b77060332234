id: wlidoa_self_calibration
label: Self-Calibration
category: '[WLi DOA]'
flags: [python]

parameters:
- id: array
  label: Array
  dtype: raw
  default: array
  hide: part
- id: snapshots
  label: Snapshots
  dtype: int
  default: array.sensors
  hide: part
- id: path
  label: File
  dtype: file_save
  default: ''
- id: use_known
  label: Known Transmitter
  dtype: bool
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  default: 'False'
- id: known_deg
  label: Its Angle (deg)
  dtype: real
  default: '0'
  hide: ${ 'none' if use_known else 'part' }
- id: known_hz
  label: Its Frequency (Hz)
  dtype: real
  default: '0'
  hide: ${ 'none' if use_known else 'part' }

inputs:
- domain: stream
  dtype: complex
  vlen: ${ snapshots * array.sensors }
- domain: message
  id: reset
  optional: true

outputs:
- domain: stream
  dtype: complex
  vlen: ${ snapshots * array.sensors }

asserts:
- ${ "Snapshots must be 1 or more." and
     snapshots >= 1 }
- ${ "Its Angle must be from -90 to 90 for a line, or from -180 to 180 for other arrays." and
     abs(known_deg) <= (array.max_angle_deg if use_known else 180) }
- ${ "Its Frequency cannot be negative." and
     known_hz >= 0 }
- ${ wlidoa._companion.explain(this_block) }

templates:
  imports: from gnuradio import wlidoa<% id._param.parent.block_namespace.update(this_block=id._param.parent) %>
  make: |-
    wlidoa.self_calibration(
        ${array}, ${snapshots}, path=${path}, known_deg=(${known_deg}) if (${use_known}) else None,
        known_hz=((${known_hz}) or None) if (${use_known}) else None)

documentation: |-
  Calibrates the array from whatever transmitters it hears, at angles that it is not told. It needs three directions or more. It fits each channel's gain, phase and delay, and the antennas' coupling if the signals show it.

  Until then, frames pass unchanged and the DOA Display's banner says what would help. Once the signals show that the channels' phases differ, results are "uncalibrated" until the fit succeeds. The block keeps watching, and starts again after a retune or a moved cable. It leaves frames alone that a Calibration block has corrected.

  Input: frames from a Signal Finder or a Snapshots block.
  reset: any message makes it forget what it has learned. Connect a QT GUI Msg Push Button.
  Output: the corrected frames, for the Weight Designer.

  Array: an Antenna Array variable.
  Snapshots: the snapshots in each frame. The Signal Finder and the Snapshots block give as many as there are antennas.
  File: an array file that is loaded at the start and keeps what is learned. The version before is kept as NAME.bak. Empty saves nothing.
  Known Transmitter: whether the angle of one transmitter is known. A straight array needs one, and other arrays do not.
  Its Angle (deg): clockwise from forward.
  Its Frequency (Hz): its radio frequency. With 0, the first transmitter that is heard is the known one.

file_format: 1
