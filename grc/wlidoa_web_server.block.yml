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
- ${ "Port must be from 0 to 65535." and
     0 <= port <= 65535 }
- ${ "Location must be None, or a latitude and a longitude in degrees, such as (48.1, 11.6)." and
     location is None or (len(location) == 2 and abs(location[0]) <= 90 and abs(location[1]) <= 180) }
- ${ wlidoa._companion.explain(this_block) }

templates:
  imports: from gnuradio import wlidoa<% id._param.parent.block_namespace.update(this_block=id._param.parent) %>
  make: wlidoa.web_server(${array}, ${port}, listen=${listen}, name=${station_name}, location=${location})
  callbacks:
  - set_location(${location})

documentation: |-
  Shows the directions of arrival (DOA) on a web page, with a compass, a waterfall and a table of tracks. The console gives the page's address. The page cannot change your flowgraph.

  Other programs can read the results from the same server as JSON. So can two map programs for the KrakenSDR: its phone app and DF-Aggregator.

  doa: the results of a Tracker or a Super-Resolution DOA Sink. For bearings from true north, use a Tracker that has a heading.
  spectrum: from a Signal Finder. The waterfall needs it.

  Array: the same array variable that the sink has.
  Port: the phone app expects 8081. With 0, the server takes any free port.
  Listen On: 127.0.0.1 serves only this computer. 0.0.0.0 serves everyone on its networks.
  Name: the station's name on the page and on maps. Each station needs its own.
  Location: the latitude and longitude in degrees, such as (51.4779, -0.0015), or None if they are unknown.

file_format: 1
