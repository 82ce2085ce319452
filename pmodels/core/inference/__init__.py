"""From a `Problem` to numbers: estimates, draws, their calibration and their diagnostics."""
