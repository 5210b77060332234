"""An array that calibrates itself from unknown transmitters. docs/reference/self-calibration.md derives it."""
