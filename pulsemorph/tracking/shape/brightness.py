"""How long an epoch must be for its pulse to be fitted well."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from pulsemorph.fitting.learn.teachers import TeachingSpectrum
from pulsemorph.fitting.policy import POLICY
from pulsemorph.fitting.solve.in_harmonics import HarmonicProblem
from pulsemorph.fitting.spectrum import Spectrum
from pulsemorph.tracking.epochs.subints import summed
from pulsemorph.tracking.execution.integration import lengths_of
from pulsemorph.tracking.execution.sources import Epoch, EpochGroup, evenly, groups_of
from pulsemorph.tracking.execution.tasks import Failure, collect
from pulsemorph.tracking.settings import Settings

_GROUPS_SAMPLED = 8


def usable_integration(epochs: Sequence[Epoch], settings: Settings) -> float | None:
    """In seconds; None if single sub-integrations will do, or there are none to sum."""
    groups = evenly([g for g in groups_of(epochs) if len(g.epochs) > 1], _GROUPS_SAMPLED)
    outcomes = collect(partial(_brightness, settings), groups, settings.constant)
    sampled = np.array([each for each in outcomes if not isinstance(each, Failure)])
    if not len(sampled):
        return None
    power, count, length = sampled.T
    if not power.any():
        # Nothing was seen even in these sums, so the epochs must be longer still.
        return float(np.max(count * length) * POLICY.usable_snr**2 / POLICY.marginal_snr**2)
    needed = np.ceil(POLICY.usable_snr**2 / np.median((power / count)[power > 0]))
    return float(needed * np.median(length)) if needed > 1 else None


def _brightness(settings: Settings, group: EpochGroup) -> tuple[float, int, float]:
    """S/N² of the group's sum if it shows a pulse, the number in it, and the length of each."""
    spectra = group.spectra(settings)
    labels = {
        name: ("subint", [each.number(name) for each in spectra])
        for name in ("mjd", "duration")
        if name in spectra[0].labelled.coords
    }
    length = np.median(lengths_of(xr.DataArray(np.zeros(len(spectra)), labels, "subint")))
    if (first := group.epochs[0]).array is None:
        # As the epochs will be summed, with any drift taken out.
        total = Spectrum.of(replace(first.parts[0], count=len(spectra)).load(settings))
    elif mean := summed(spectra):
        total = mean.spectrum
    else:
        return 0.0, len(spectra), float(length)
    sample = TeachingSpectrum.of(HarmonicProblem.of(total, settings.options.for_any_shape()))
    return sample.snr**2 * sample.found, len(spectra), float(length)
