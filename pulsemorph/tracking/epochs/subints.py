"""What the sub-integrations of one group tell about each other."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pulsemorph.fitting.likelihood.harmonics import NO_JITTER
from pulsemorph.fitting.spectrum import Spectrum, obstacle
from pulsemorph.model.engines import fourier
from pulsemorph.noise.jitter import measure_jitter
from pulsemorph.noise.summing import weighted_sum


@dataclass(frozen=True, eq=False)
class GroupSum:
    spectrum: Spectrum
    jitter: np.ndarray  # of one sub-integration


def summed(spectra: Sequence[Spectrum]) -> GroupSum | None:
    """The sub-integrations' mean, weighted by their noise. None if they have none."""
    grid = spectra[0].grid if spectra else None
    if grid is None or len(spectra) < 2 or obstacle(grid):
        return None
    if any(each.grid.dm_incoherent != grid.dm_incoherent for each in spectra):
        return None
    rows = np.array([each.values for each in spectra])
    if rows.shape[2] < grid.samples or _are_mostly_broken(rows):
        mean = np.ma.masked_invalid(rows).mean(axis=0).filled(np.nan)
        return GroupSum(replace(spectra[len(spectra) // 2], values=mean, noise=None), NO_JITTER)
    undispersed = fourier.delayed(
        (grid.delay(0, grid.centre) - grid.start) / grid.span, (grid.samples - 1) // 2
    )
    total = weighted_sum(rows, undispersed)
    if not total.weight.any():
        return None
    middle = replace(spectra[len(spectra) // 2], values=total.profiles(grid.samples), noise=None)
    return GroupSum(middle, measure_jitter(total.band_profiles))


def _are_mostly_broken(rows: np.ndarray) -> bool:
    """A weighted sum drops each profile that has a masked bin."""
    present = np.isfinite(rows)
    return bool(present.all(axis=2).sum() < present.any(axis=2).sum() / 2)
