id: wlidoa_web_server
label: DOA Web Server
category: '[WLi DOA]'
flags: [python]

parameters:
- id: array
  label: Array
  dtype: raw
  default: array
  hide: part
- id: port
  label: Port
  dtype: int
  default: '8081'
- id: listen
  label: Listen On
  dtype: string
  default: 127.0.0.1
- id: station_name
  label: Name
  dtype: string
  default: wlidoa
- id: location
  label: Location
  dtype: raw
  default: None
  hide: ${ 'part' if location is None else 'none' }

inputs:
- domain: message
  id: doa
- domain: message
  id: spectrum
  optional: true

asserts:
- ${ 0 <= port <= 65535 }
- ${ location is None or (len(location) == 2 and abs(location[0]) <= 90 and abs(location[1]) <= 180) }
- ${ wlidoa._companion.explain() }

templates:
  imports: from gnuradio import wlidoa
  make: wlidoa.web_server(${array}, ${port}, listen=${listen}, name=${station_name}, location=${location})
  callbacks:
  - set_location(${location})

documentation: |-
  Serves the results as a web page with a compass, a waterfall and a table of tracks. It also serves them as JSON, to the KrakenSDR's phone app and to DF-Aggregator. The console gives the page's address. The page cannot change your flowgraph.

  doa: the messages of a Tracker, which gives true bearings if it has a heading, or of a DOA Sink.
  spectrum: from a Signal Finder, for the waterfall.

  Array: the array variable that the sink has.
  Port: the phone app expects 8081. 0 takes a free one.
  Listen On: 127.0.0.1 serves this computer only. 0.0.0.0 serves everyone on its networks.
  Name: on the page and on maps. Each station needs its own.
  Location: latitude and longitude in degrees, such as (51.4779, -0.0015), or None.

file_format: 1
