"""Recordings, calibration files and radio protocols. Nothing here needs GNU Radio."""
