"""What to know before quoting an eclipse, or the lack of one."""

import numpy as np
import xarray as xr

from pulsemorph.spectra.turns import conjunction_of, wrapped
from pulsemorph.tracking.analysis.dips import Dips
from pulsemorph.tracking.analysis.eclipses.model import EDGES, Fit
from pulsemorph.tracking.analysis.eclipses.search import Finding
from pulsemorph.tracking.analysis.eclipses.thresholds import THRESHOLDS
from pulsemorph.tracking.analysis.plasma import beside_edges
from pulsemorph.tracking.results.tidying import trusted

_LEAST_FOR_A_SLOPE = 5


def eclipse_warnings(track: xr.Dataset, found: Finding, dips: Dips, plasma: bool) -> list[str]:
    """`plasma` says whether DM rises towards conjunction."""
    conjunction, warnings = conjunction_of(track), []
    if found.fit:
        centre = conjunction if np.isfinite(conjunction) else found.fit.middle
        warnings += _unsettled_dm(track, centre) + _of_the_fit(track, found.fit, conjunction)
        if plasma and dips.off_share * len(found.curve) >= 1:
            warnings += _perhaps_a_null(beside_edges(track, found.fit))
        if not plasma and found.log_odds < np.log(THRESHOLDS.clear_odds):
            warnings.append(
                f"The odds of an eclipse are only {np.exp(found.log_odds):.0f} to 1, and DM does "
                "not rise towards it. A long null or a deep fade could look the same. Another "
                "orbit would tell."
            )
    elif not found.ruled_out:
        warnings.append(_why_uncertain(found, conjunction))
    if dips.off_share >= THRESHOLDS.nulling_share:
        warnings.append(
            f"The pulsar is off in {dips.off_share:.0%} of the epochs outside any eclipse, which "
            "is taken for nulling. Only dark runs with excess DM or scattering are listed as dips."
        )
    if bare := int(np.sum(~dips.with_plasma)):
        warnings.append(
            f"No excess DM or scattering is seen at {bare} of the {len(dips.end)} dips, so those "
            "may be nulls."
        )
    if 0 < len(found.curve) < track.sizes["epoch"]:
        warnings.append(
            f"{track.sizes['epoch'] - len(found.curve)} epochs were not used. They have no flux, "
            "or their receiver never shows the pulsar, so that its flux scale is unknown."
        )
    return warnings


def _why_uncertain(found: Finding, conjunction: float) -> str:
    if np.isnan(found.log_odds):
        return "The pulsar is seen in too few epochs to show an eclipse or to rule one out."
    phase = found.curve.phase
    after = (phase - conjunction) % 1
    if min(after.min(), 1 - after.max()) > THRESHOLDS.shortest / 2:
        first, last = phase[np.argmax(after)], phase[np.argmin(after)]
        return (
            f"No epoch lies between phases {first:.2f} and {last:.2f}, around superior conjunction "
            f"at {conjunction:.2f}, so an eclipse there would have been missed."
        )
    seen = (
        "The flux falls" if found.seen_through else "The pulsar is not clearly seen at conjunction"
    )
    return (
        f"{seen}, but noise, scintillation or a null could be the cause. The odds of an eclipse "
        f"are {np.exp(found.log_odds):.2g} to 1, and {THRESHOLDS.shown_odds:.0f} would show one. "
        "Add more orbits."
    )


def _of_the_fit(track: xr.Dataset, fit: Fit, conjunction: float) -> list[str]:
    warnings = []
    if (roughness := fit.values["roughness"][0]) > THRESHOLDS.rough_share:
        warnings.append(
            f"At the edges the flux departs from the fitted curve by {roughness:.0%} of the depth. "
            "The gas may be clumpy, or the edges may move between orbits. The errors allow for it."
        )
    behind = wrapped(conjunction, fit.middle)
    if fit.observed.all() and (behind < fit.edges[0] or behind > fit.edges[1]):
        warnings.append(
            f"Superior conjunction, at phase {conjunction:.3f}, is outside this fade. It may be no "
            "eclipse, or the par file's orbit may be wrong."
        )
    if "measured_flux" not in track or track["measured_flux"].isnull().any():
        warnings.append(
            "Some undetected epochs have only a flux limit and were taken as zero, which can make "
            "the edges too sharp. Track folded data with a shared shape to measure them."
        )
    return warnings


def _perhaps_a_null(beside: dict[str, float]) -> list[str]:
    """For a pulsar that is sometimes off: an edge that lacks the plasma that the other one has."""
    excess = np.array([beside.get(f"{edge}_dm_excess", np.nan) for edge in EDGES])
    if not excess.min() < THRESHOLDS.bare_edge * excess.max():
        return []
    return [
        f"The {EDGES[excess.argmin()]} has little excess DM, and this pulsar is sometimes off. A "
        "null that adjoins the eclipse would look the same, and the true edge would then lie "
        "further in, by many errors. Another orbit would tell."
    ]


def _unsettled_dm(track: xr.Dataset, centre: float) -> list[str]:
    """Whether DM is still falling in the third of the epochs that are furthest from `centre`."""
    if "dm_excess" not in track:
        return []
    usable = track.isel(epoch=trusted(track) & (track["dm_err"].values > 0))
    away = np.abs(wrapped(usable["orbital_phase"].values - centre, 0))
    outer = np.argsort(away)[-max(len(away) // 3, _LEAST_FOR_A_SLOPE) :]
    if (
        len(outer) < _LEAST_FOR_A_SLOPE
        or away.max() > THRESHOLDS.far_side
        or not np.ptp(away[outer])
    ):
        return []
    x, y, error = away[outer], usable["dm_excess"].values[outer], usable["dm_err"].values[outer]
    line, covariance = np.polyfit(x, y, 1, w=1 / error, cov="unscaled")
    scatter = max(np.sum(((y - np.polyval(line, x)) / error) ** 2) / (len(x) - 2), 1)
    if line[0] > -THRESHOLDS.errors * np.sqrt(scatter * covariance[0, 0]):
        return []
    return [
        f"DM is still falling where the epochs end, {away.max():.2f} turns from conjunction. So "
        "the quiet level was not seen, and each excess is only a lower limit. Add epochs from the "
        "other side of the orbit."
    ]
