"""What was observed: the arguments, checked once, and the calibration of the detector."""
