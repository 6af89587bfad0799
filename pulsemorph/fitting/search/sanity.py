"""Metadata and settings that are possible to write down, but unlikely to be meant."""

from collections.abc import Mapping

import numpy as np

from pulsemorph.errors import SpectrumError
from pulsemorph.fitting.policy import POLICY
from pulsemorph.fitting.search.boxcars import Peak
from pulsemorph.fitting.solve.problem import Problem
from pulsemorph.model.grid import Grid

_LONGEST_PERIOD = 100.0


class SmearingError(SpectrumError):
    """The pulse is too sharp for `dm_coherent`."""


def unit_warnings(grid: Grid, ref_freq: float, guess: Mapping[str, np.ndarray]) -> list[str]:
    warnings = []
    if not grid.freq[0] / 20 < ref_freq < 20 * grid.freq[-1]:
        warnings.append(f"ref_freq, {ref_freq:.4g} MHz, is far from the band. Was it given in MHz?")
    if grid.folded and grid.span > _LONGEST_PERIOD:
        warnings.append(f"The period is {grid.span:.6g} s. Was it given in seconds?")
    at_centre = {"burst_width": 1.0, "scattering_timescale": (grid.centre / ref_freq) ** -4}
    warnings += [
        f"The given {name}, {guess[name].max():.4g} s, is far longer than the data, which "
        f"span {grid.span:.4g} s. Was it given in seconds?"
        for name, factor in at_centre.items()
        if factor * np.max(guess.get(name, 0)) > 3 * grid.span
    ]
    return warnings


def least_smearing(grid: Grid, dm: float) -> float:
    """The seconds by which this DM smears the channel that it smears least."""
    return float(2 * grid.constant * abs(dm) * np.min(grid.width / grid.freq**3))


def check_smearing(problem: Problem, peak: Peak) -> None:
    """A pulse cannot be much narrower than the dispersion that is said to be left in a channel."""
    grid, parts = problem.full_grid, (problem.options.upsample or (2,))[0]
    # A narrow band leaves the DM uncertain, so the least smearing that is credible is taken.
    left = min(abs(dm - grid.dm_coherent) for dm in (peak.dm, grid.dm_incoherent))
    smear = least_smearing(grid, left)
    if parts > 1 and peak.snr > POLICY.clear_snr and smear > 5 * peak.width:
        raise SmearingError(
            f"The pulse is about {1e3 * peak.width:.2g} ms wide, yet with dm_coherent "
            f"{grid.dm_coherent:g} each channel is smeared by {1e3 * smear:.2g} ms or more. If the "
            f"data were coherently dedispersed, set dm_coherent={grid.dm_incoherent:g}. "
            "Otherwise check channel_width, or mask the interference that this may be."
        )
