id: wlidoa_angle_stream
label: Angle Stream
category: '[WLi DOA]'
flags: [python]

parameters:
- id: outputs
  label: Outputs
  dtype: int
  default: '1'
- id: number_sink
  label: For a Number Sink
  dtype: enum
  options: ['None', 'True', 'False']
  option_labels: [If Connected, 'Yes', 'No']
  default: 'None'
  hide: part

inputs:
- domain: message
  id: doa

outputs:
- domain: stream
  dtype: float
  multiplicity: ${ outputs }
  hide: ${ outputs < 1 }
- domain: message
  id: pdu
  optional: true

asserts:
- ${ "Outputs must be from 0 to 64." and
     0 <= outputs <= 64 }
- ${ wlidoa._companion.explain(this_block) }

templates:
  imports: from gnuradio import wlidoa<% id._param.parent.block_namespace.update(this_block=id._param.parent) %>
  make: wlidoa.angle_stream(${outputs}, number_sink=${number_sink})

documentation: |-
  Gives the angles of each result as floats, for a QT GUI Number Sink, a File Sink or ZeroMQ. They are in degrees, clockwise from forward.

  A result whose status is not ok gives NaN, which means not a number. So does an output that has no source.

  doa: the results of a Super-Resolution DOA Sink, a Direction Finder or a Tracker. DOA stands for direction of arrival.
  Streams: one float for each result. They carry the strongest sources, in ascending order of angle. A tag named status marks each change of the status.
  pdu: one protocol data unit for each result. Its vector has the angles of all the sources as floats, or one NaN. Its dictionary has the status.

  Outputs: the number of streams. With 0 there are only PDUs.
  For a Number Sink: that sink would show NaN as 0 degrees, and lag by up to 16 results. So when the streams reach one, they carry 999 in place of NaN, and each value 16 times. Give a file an Angle Stream of its own. Choose Yes if the sink has an alias, or is behind ZeroMQ. Leave its Average at 0.

file_format: 1
