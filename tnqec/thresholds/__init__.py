"""Thresholds from finite-size scaling: `threshold` samples and fits, and `fit` only fits."""

from tnqec.thresholds._fit import Fit
from tnqec.thresholds._point import Point
from tnqec.thresholds._rows import fit
from tnqec.thresholds._study import Study
from tnqec.thresholds._threshold import threshold

__all__ = ["Fit", "Point", "Study", "fit", "threshold"]
