"""Finding every signal in a band: short FFTs, a noise floor, pieces of signals, and the emissions they add up to."""
