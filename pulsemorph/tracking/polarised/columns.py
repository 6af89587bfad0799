"""The polarisation columns of a track, and what its summary says of them."""

from collections import Counter
from dataclasses import replace

import numpy as np
import xarray as xr

from pulsemorph.fitting.policy import POLICY
from pulsemorph.fitting.results.schema import with_errors
from pulsemorph.polarisation.review import DOUBTS, IONOSPHERE
from pulsemorph.polarisation.schema import MEASURED
from pulsemorph.spectra.fields import Field, by_name
from pulsemorph.spectra.stokes import RM_UNIT

_FIELDS = (
    *MEASURED.values(),
    Field("rm_shape_err", RM_UNIT, "error of rm from the shape, common to all epochs"),
    *with_errors(Field("rm_excess", RM_UNIT, "RM above that of the epochs with no excess DM")),
    Field("polarisation_status", "", "ok, no linear polarisation, or failed: why", kind="text"),
    Field("polarisation_doubts", "", "reasons to doubt the RM and the fractions", kind="text"),
)
COLUMNS = by_name(*(replace(field, required=False) for field in _FIELDS))

_FEWEST_QUIET = 3
_MAD_TO_SIGMA = 1.48


def with_rm_excess(track: xr.Dataset, groups: np.ndarray) -> xr.Dataset:
    """An excess of RM can have either sign, so the quiet epochs are told by their DM.

    Its error includes the scatter of the quiet RMs, such as the ionosphere makes.
    """
    rm, error = track["rm"].values, track["rm_err"].values
    dm_pull = np.nan_to_num(track["dm_excess"].values / track["dm_excess_err"].values)
    excess = np.full((2, len(rm)), np.nan)
    for group in np.unique(groups):
        if not (here := (groups == group) & np.isfinite(rm + error)).any():
            continue
        lowest = np.sort(dm_pull[here])[:_FEWEST_QUIET][-1]
        quiet = here & (dm_pull <= max(POLICY.quiet_errors, lowest))
        misses = rm[quiet] - np.median(rm[quiet])
        scatter = (_MAD_TO_SIGMA * np.median(np.abs(misses))) ** 2 - np.median(error[quiet]) ** 2
        variance = error**2 + max(scatter, 0)
        weights = (
            misses**2 <= max(9 * np.median(variance[quiet]), np.median(misses**2))
        ) / variance[quiet]
        level = np.average(rm[quiet], weights=weights)
        excess[:, here] = rm[here] - level, np.sqrt(variance[here] + 1 / weights.sum())
    pairs = zip(("rm_excess", "rm_excess_err"), excess, strict=True)
    return track.assign({name: COLUMNS[name].variable(x, ("epoch",)) for name, x in pairs})


def polarisation_notes(track: xr.Dataset) -> list[str]:
    """The lines of a summary, after the columns' ranges."""
    lines = [f"  {IONOSPHERE}"] * bool(track["rm"].count())
    if limits := int(track["linear_fraction_upper"].count()):
        lines.append(f"  no linear polarisation in {limits} epochs; see linear_fraction_upper")
    texts = {
        name: track[f"polarisation_{name}"].values.astype(str) for name in ("status", "doubts")
    }
    doubts = Counter(name for text in texts["doubts"] for name in text.split("; "))
    lines += [f"Warning: in {doubts[n]} epochs: {text}" for n, text in DOUBTS.items() if doubts[n]]
    if failed := [text for text in texts["status"] if text.startswith("failed")]:
        lines.append(f"Warning: the polarimetry of {len(failed)} epochs {failed[0]}")
    return lines
