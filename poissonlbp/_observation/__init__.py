"""What was observed, and whether the model fits it.

- `labels` and `units` turn labelled arrays and quantities into plain ones. `arguments` and `psf`
  check those, and gather them in an `observation`.
- `calibration` estimates the detector from a sample of `blocks`. `defects`, `clipping` and
  `scan_noise` find and undo what real detectors do to the counts.
- `diagnosis` tests a result against its data.
"""
