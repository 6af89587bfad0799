"""Mini-eclipses: runs of epochs, away from the eclipse, in which the model has the pulsar off."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr

from pulsemorph.spectra.turns import wrapped
from pulsemorph.tracking.analysis.eclipses.search import Finding
from pulsemorph.tracking.analysis.eclipses.thresholds import THRESHOLDS
from pulsemorph.tracking.analysis.plasma import has_excess

_UNCOVERED = 0.1
_LONGEST_LAG = 3.0  # usual gaps between epochs, beyond which they are not of one run


@dataclass(frozen=True, eq=False)
class Dips:
    start: np.ndarray
    end: np.ndarray
    phase: np.ndarray
    with_plasma: np.ndarray
    off_share: float  # of the epochs outside the eclipse

    @classmethod
    def of(cls, track: xr.Dataset, finding: Finding) -> Self:
        """Flux alone cannot tell a dip from a null.

        So a run without excess DM or τ counts only if it holds several epochs, and the pulsar is
        seldom off.
        """
        curve, off = finding.curve, finding.off
        outside = finding.fit.cover < _UNCOVERED if finding.fit else np.ones(len(curve), bool)
        off_share = float(off[outside].mean()) if outside.any() else np.nan
        mjd, plasma = track["mjd"].values[curve.epoch], has_excess(track)[curve.epoch]
        follows = (curve.lag > 0) & (curve.lag < _LONGEST_LAG)
        if period := track.attrs.get("orbital_period"):
            follows &= np.diff(mjd, prepend=0) < THRESHOLDS.near_conjunction * period
        # An excess that runs on from the eclipse is the eclipse's own.
        joined = plasma | ~outside
        wings = np.cumsum(~(follows & joined & np.roll(joined, 1)))
        plasma &= ~np.isin(wings, wings[~outside])
        dark = off > 0.5
        runs = np.cumsum(~(follows & dark & np.roll(dark, 1)))
        rows = []
        doubts = np.bincount(runs, np.log(np.maximum(1 - off, 1e-12)))
        for run in np.flatnonzero(-np.expm1(doubts) > THRESHOLDS.dip_probability):
            inside = np.flatnonzero(runs == run)
            first, last = inside[0], inside[-1]
            before, after = first - follows[first], last + np.append(follows, False)[last + 1]
            with_plasma = plasma[before : after + 1].any()
            alone = len(inside) > 1 and off_share < THRESHOLDS.nulling_share
            if outside[inside].all() and (with_plasma or alone):
                phase = wrapped(curve.phase[inside], curve.phase[first]).mean() % 1
                ends = mjd[[before, first]].mean(), mjd[[last, after]].mean()
                rows.append((*ends, phase, with_plasma))
        start, end, phase, flags = np.reshape(_merged(rows), (-1, 4)).T
        return cls(start, end, phase, flags > 0, off_share)


def _merged(rows: list[tuple]) -> list[tuple]:
    """In order of time. Receivers that observe at once see one dip."""
    kept: list[tuple] = []
    for row in sorted(rows):
        if not kept or not row[0] < kept[-1][1]:
            kept.append(row)
    return kept
