id: wlidoa_doa_log
label: DOA Log
category: '[WLi DOA]'
flags: [python]

parameters:
- id: path
  label: File
  dtype: file_save
  default: bearings.csv

inputs:
- domain: message
  id: doa

asserts:
- ${ "The name of the File must end in .csv or .jsonl." and
     path.lower().endswith(('.csv', '.jsonl')) }
- ${ wlidoa._companion.explain(this_block) }

templates:
  imports: from gnuradio import wlidoa<% id._param.parent.block_namespace.update(this_block=id._param.parent) %>
  make: wlidoa.doa_log(${path})

documentation: |-
  Writes each direction of arrival (DOA) result to a text file as soon as it arrives. You can read the file while it grows.

  doa: the results of a Super-Resolution DOA Sink or a Tracker. They may also come from another computer, through a ZMQ message source.

  File: the ending sets the format. A .csv file has one row for each source, and suits a spreadsheet. A .jsonl file has one JSON object for each frame. Nothing is overwritten: if the name is taken, the log goes to NAME-2, NAME-3 and so on, and the console says which.

file_format: 1
