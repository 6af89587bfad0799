"""Pulse shapes, before dispersion and scattering. Importing a shape's file here registers it."""

from pulsemorph.model.shapes.base import SHAPES
from pulsemorph.model.shapes.gaussian import Gaussian

GAUSSIAN = Gaussian()

__all__ = ["GAUSSIAN", "SHAPES"]
