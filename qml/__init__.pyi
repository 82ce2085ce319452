# Each name is imported as itself, which is what Jedi takes for a stub's export.
from qml.calibration import calibrate as calibrate
from qml.errors import EstimationWarning as EstimationWarning
from qml.errors import InputError as InputError
from qml.fitting import fit as fit
from qml.inference import Fit as Fit
from qml.native.scans import scan as scan

__all__ = ["EstimationWarning", "Fit", "InputError", "calibrate", "fit", "scan"]
