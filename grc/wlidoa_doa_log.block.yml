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
- ${ path.lower().endswith(('.csv', '.jsonl')) }

templates:
  imports: from gnuradio import wlidoa
  make: wlidoa.doa_log(${path})

documentation: |-
  Writes each result to a text file as it arrives.

  doa: the results, from a Super-Resolution DOA Sink or a ZMQ message source.

  File: a name that ends in .csv, for one row a source, or in .jsonl, for one JSON object a frame. Nothing is overwritten: if the name is taken, the log goes to NAME-2, NAME-3 and so on, and the console says which.

file_format: 1
