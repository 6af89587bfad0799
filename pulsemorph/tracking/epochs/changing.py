"""Epochs within which DM changes, as their neighbours show. They are fitted again."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial
from math import hypot

import numpy as np

from pulsemorph.fitting.policy import POLICY
from pulsemorph.fitting.shape.shared import SharedShape
from pulsemorph.model.dm_change import DMChange
from pulsemorph.spectra.contract import SECONDS_PER_DAY
from pulsemorph.tracking.epochs.fitter import EpochFitter, Row
from pulsemorph.tracking.execution.passes import Passes
from pulsemorph.tracking.execution.sources import EpochGroup


def with_dm_changes(rows: Sequence[Row], passes: Passes) -> list[Row]:
    fitter = passes.fitter
    changes = _expected(rows, fitter.chosen.shape, fitter.settings.constant)
    refitted = passes.further("changing DM", "", changes, partial(partial, _refit, fitter, changes))
    # A change that loses the pulse was not real. A later fit starts from the same expectation as
    # this one, so that it still meets this one's rivals.
    kept = {
        index: row | {"_expected_change": changes[index]}
        for index, row in refitted.items()
        if row["status"] != "no pulse"
    }
    return [kept.get(index, row) for index, row in enumerate(rows)]


def _expected(
    rows: Sequence[Row], shape: SharedShape | None, constant: float
) -> dict[int, DMChange]:
    """By position, for the epochs whose pulse the change would visibly smear."""
    if shape is None:
        return {}
    runs = defaultdict(list)
    for index, row in enumerate(rows):
        if "_alignment" in row and row.get("duration", 0) > 0 and row.get("mjd", 0) > 0:
            runs[row["telescope"], shape.band_of(row["centre_freq"])].append(index)
    changes = {}
    for run in runs.values():
        run.sort(key=lambda index: rows[index]["mjd"])
        padded = [{}, *(_with_usual_tail(rows[i], shape, constant) for i in run), {}]
        for index, before, row, after in zip(run, padded, padded[1:], padded[2:], strict=False):
            if change := _between(before, row, after, constant):
                changes[index] = change
    return changes


def _with_usual_tail(row: Row, shape: SharedShape, constant: float) -> Row:
    """With the DM that would keep the pulse's centroid in place, if τ were the usual one.

    A fitted tail can hide a change of DM, but a smear leaves the centroid at the mean DM.
    """
    if not row.get("dm_err", 0) > 0:
        return {}
    centre, index = row["centre_freq"], row["scattering_index"]
    to_centre = (centre / shape.gaussians.ref_freq) ** index
    per_tau = -index / 2 * to_centre * centre**2 / constant
    slopes = np.array([1, per_tau, 0])
    dm = row["dm"] + per_tau * (row["scattering_timescale"] - shape.usual_tau(centre, index))
    return row | {"dm": dm, "dm_err": abs(slopes @ row["_covariance"] @ slopes) ** 0.5}


def _between(before: Row, row: Row, after: Row, constant: float) -> DMChange | None:
    rises, matters = [], False
    for other, sign in (before, -1), (after, 1):
        if row and other:
            step, error = sign * (other["dm"] - row["dm"]), hypot(row["dm_err"], other["dm_err"])
            lengths = abs(other["mjd"] - row["mjd"]) * SECONDS_PER_DAY / row["duration"]
            rises.append(step / max(lengths, 1))
            smear = (constant * rises[-1] / row["centre_freq"] ** 2 / row["_width"]) ** 2 / 12
            is_real = abs(step) > POLICY.significant_errors * error
            matters |= is_real and smear * row["snr"] > POLICY.visible_smear
    if not matters:
        return None
    if len(rises) == 1:
        # Beside an eclipse, DM climbs ever faster on the side that has no neighbour.
        return DMChange(2 * rises[0], abs(rises[0]), abs(rises[0]))
    return DMChange(sum(rises) / 2, (rises[1] - rises[0]) / 2, max(map(abs, rises)) / 2)


def _refit(
    fitter: EpochFitter, changes: Mapping[int, DMChange], wanted: Collection[int], group: EpochGroup
) -> dict[int, Row]:
    """The rows of those of the group's epochs whose indices are `wanted`."""
    indices = (epoch.index for epoch in group.epochs)
    spectra = dict(zip(indices, group.spectra(fitter.settings), strict=True))
    # A pulse that moves from one epoch to the next would pass for jitter.
    fitter = fitter.among([each for index, each in spectra.items() if index not in changes])
    return {
        index: replace(fitter, dm_change=changes[index]).row(each)
        for index, each in spectra.items()
        if index in wanted
    }
