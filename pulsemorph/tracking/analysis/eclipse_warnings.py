"""What to know before quoting an eclipse, or the lack of one."""

import numpy as np
import xarray as xr

from pulsemorph.fitting.policy import POLICY
from pulsemorph.spectra.turns import wrapped
from pulsemorph.tracking.analysis.edges import Eclipse
from pulsemorph.tracking.results.tidying import trusted

_WIDE_GAP = 0.05  # turns; many eclipses are no longer than twice this
_FAR_SIDE = 0.45  # turns from conjunction
_LEAST_FOR_A_SLOPE = 5


def eclipse_warnings(track: xr.Dataset, found: Eclipse | None, conjunction: float) -> list[str]:
    if found is None:
        return _gap_at_conjunction(track["orbital_phase"].values, conjunction)
    warnings = _unsettled_dm(track, conjunction if np.isfinite(conjunction) else found.centre)
    if found.misfit > 1:
        warnings.append(
            f"The flux does not follow Fermi-Dirac edges down to zero (chi2/dof {found.misfit:.2g})"
            ", so the errors were raised. The eclipse may be partial, or differ between orbits."
        )
    behind = wrapped(conjunction, found.centre)
    if found.observed.all() and (behind < found.edges[0] or behind > found.edges[1]):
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


def _gap_at_conjunction(phase: np.ndarray, conjunction: float) -> list[str]:
    after = (phase - conjunction) % 1
    if not after.min() + 1 - after.max() > _WIDE_GAP:
        return []
    first, last = phase[np.argmax(after)], phase[np.argmin(after)]
    return [
        f"No epoch lies between phases {first:.2f} and {last:.2f}, around superior conjunction at "
        f"{conjunction:.2f}, so an eclipse there would have been missed."
    ]


def _unsettled_dm(track: xr.Dataset, centre: float) -> list[str]:
    """Whether DM is still falling in the third of the epochs that are furthest from `centre`."""
    if "dm_excess" not in track:
        return []
    usable = track.isel(epoch=trusted(track) & (track["dm_err"].values > 0))
    away = np.abs(wrapped(usable["orbital_phase"].values - centre, 0))
    outer = np.argsort(away)[-max(len(away) // 3, _LEAST_FOR_A_SLOPE) :]
    if len(outer) < _LEAST_FOR_A_SLOPE or away.max() > _FAR_SIDE or not np.ptp(away[outer]):
        return []
    x, y, error = away[outer], usable["dm_excess"].values[outer], usable["dm_err"].values[outer]
    line, covariance = np.polyfit(x, y, 1, w=1 / error, cov="unscaled")
    scatter = max(np.sum(((y - np.polyval(line, x)) / error) ** 2) / (len(x) - 2), 1)
    if line[0] > -POLICY.significant_errors * np.sqrt(scatter * covariance[0, 0]):
        return []
    return [
        f"DM is still falling where the epochs end, {away.max():.2f} turns from conjunction. So "
        "the quiet level was not seen, and each excess is only a lower limit. Add epochs from the "
        "other side of the orbit."
    ]
