"""The `fitburst` accessors. Each method imports what it needs when it is called."""

from pulsemorph.accessor.posterior import PosteriorAccessor
from pulsemorph.accessor.result import ResultAccessor
from pulsemorph.accessor.spectrum import SpectrumAccessor

__all__ = ["PosteriorAccessor", "ResultAccessor", "SpectrumAccessor"]
