"""Finding every signal in a band: its noise floor, detections above that, and the emissions they add up to."""
