title: gr-wlidoa
version: 0.1.0
brief: Direction finding on small and sparse antenna arrays for GNU Radio
tags:
  - sdr
  - direction finding
  - antenna arrays
  - KrakenSDR
  - USRP
author:
  - The gr-wlidoa contributors
copyright_owner:
  - The gr-wlidoa contributors
license: GPL-3.0-or-later
gr_supported_version:
  - '3.10'
description: |-
  Finds the directions of radio sources from the coherent channels of an antenna array, without being told how many
  sources there are. Each result says whether it can be trusted.
file_format: 1
