"""Find an image's noise from a sample of windows, and convert pixels to units of it."""

from mgtiles.noise.estimate import Survey, survey
from mgtiles.noise.mean_correction import balance
from mgtiles.noise.model import NoiseModel
from mgtiles.noise.sampling import SampleWindow
from mgtiles.noise.tuning import tune

__all__ = ["NoiseModel", "SampleWindow", "Survey", "balance", "survey", "tune"]
