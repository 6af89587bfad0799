"""Scattering screens. Importing a screen's file here registers it."""

from pulsemorph.model.screens.base import SCREENS
from pulsemorph.model.screens.thin import Thin

# isort: split
from pulsemorph.model.screens import anisotropic, thick, uniform  # noqa: F401

THIN = Thin()

__all__ = ["SCREENS", "THIN"]
