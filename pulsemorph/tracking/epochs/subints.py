"""What the sub-integrations of one group tell about each other."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from pulsemorph.fitting.template.spectrum import obstacle
from pulsemorph.model.engines import fourier
from pulsemorph.model.labelled import grid_of
from pulsemorph.noise.jitter import measure_jitter
from pulsemorph.noise.summing import weighted_sum


@dataclass(frozen=True, eq=False)
class GroupSum:
    spectrum: xr.DataArray
    jitter: np.ndarray  # of one sub-integration


def summed(spectra: Sequence[xr.DataArray]) -> GroupSum | None:
    """The sub-integrations' mean, weighted by their noise. None if they have none."""
    if len(spectra) < 2 or any(map(obstacle, spectra)):
        return None
    grids = [grid_of(da) for da in spectra]
    grid = grids[0]
    if any(each.dm_incoherent != grid.dm_incoherent for each in grids):
        return None
    undispersed = fourier.delayed(
        (grid.delay(0, grid.centre) - grid.start) / grid.span, (grid.samples - 1) // 2
    )
    total = weighted_sum(np.array([da.values for da in spectra]), undispersed)
    if not total.weight.any():
        return None
    mean = spectra[len(spectra) // 2].copy(data=total.profiles(grid.samples))
    return GroupSum(mean.drop_vars("noise", errors="ignore"), measure_jitter(total.band_profiles))
