"""What the epochs that were folded with one ephemeris say about each other's pulse phase.

Phases here are in turns. An epoch's `phase at infinity` is where its pulse would lie if it had the
run's usual DM. If the ephemeris holds, that is the same in all epochs, up to a steady drift.
"""

import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import chdtrc, ndtr

from pulsemorph.errors import PulsemorphWarning
from pulsemorph.fitting.policy import POLICY
from pulsemorph.fitting.shape.shared import SharedShape
from pulsemorph.model.dm_change import DMChange
from pulsemorph.tracking.execution.sources import Epoch
from pulsemorph.tracking.results.excess import quiet_level
from pulsemorph.tracking.timing.orbit import Ephemeris, orbit_columns

_UNKNOWN = 1e3
_NAMED = 3


@dataclass(frozen=True)
class Prediction:
    """Where the other epochs expect one epoch's pulse."""

    dm: float
    tau: float
    arrival: float  # at ref_freq, in s
    scatter: float  # of the pulse's phase about that, in turns
    from_neighbours: bool  # False if too little of the epoch's own run was detected
    # With connected phases, the error (s) of the arrival at infinite frequency that these imply.
    tie: float | None = None
    quiet: bool = False  # whether the epoch has no excess DM or τ
    dm_change: DMChange | None = None


def predictions(
    epochs: Sequence[Epoch],
    rows: Sequence[dict[str, Any]],
    shape: SharedShape | None,
    constant: float,
    ephemeris: Ephemeris | None,
    connected: bool,
) -> dict[int, Prediction]:
    """By index: for each undetected epoch and, if `connected`, each whose ephemeris holds."""
    members = defaultdict(list)
    for epoch, row in zip(epochs, rows, strict=True):
        if shape and "_alignment" in row:
            file = epoch.file if epoch.array is None and epoch.subint >= 0 else ""
            members[file, row["telescope"], shape.band_of(row["centre_freq"])].append((epoch, row))
    if shape is None or not members:
        if connected:
            message = "No phases are connected: that needs a pulse in whole turns of folded data."
            warnings.warn(message, PulsemorphWarning, stacklevel=4)
        return {}
    found = [row["_placement"] for row in rows if "_placement" in row]
    found = found or [[row["_alignment"][0], 0, 0] for row in rows if "_alignment" in row]
    predicted: dict[int, Prediction] = {}
    refused = defaultdict(list)
    for (file, *_), pairs in members.items():
        run = _Run([row for _, row in pairs], shape, constant, ephemeris if connected else None)
        each = dict(run.of_undetected(np.median(found, axis=0)))
        if connected and (why := run.why_not_connected):
            refused[why].append(file or "these epochs")
        elif connected:
            each = dict(run.connected(each))
        predicted |= {pairs[position][0].index: one for position, one in each.items()}
    for why, names in refused.items():
        listed = ", ".join(names[:_NAMED]) + f" and {len(names) - _NAMED} more" * (
            len(names) > _NAMED
        )
        message = (
            f"The phases of {listed} are not connected, because {why}. Their DMs come from the "
            "sweep across the band alone, and phase_connected is false."
        )
        warnings.warn(message, PulsemorphWarning, stacklevel=4)
    return predicted


class _Run:
    """The rows of one file's sub-integrations, or of whole files, or of an array."""

    def __init__(
        self,
        rows: list[dict[str, Any]],
        shape: SharedShape,
        constant: float,
        ephemeris: Ephemeris | None,
    ) -> None:
        def column(name: str, blank: Any = np.nan) -> np.ndarray:
            return np.array([row.get(name, blank) for row in rows], float)

        self.rows, self.shape, self.period = rows, shape, column("period")
        self.seen = np.array([row["status"] == "ok" and "_placement" in row for row in rows])
        self.dm, self.tau, self.arrival = column("_placement", [np.nan] * 3).T
        self.covariance = column("_covariance", np.zeros((3, 3)))
        self.changes = [row.get("_expected_change") for row in rows]
        self.snr, mjd = column("snr"), column("mjd")
        dated = np.isfinite(mjd).all() and np.ptp(mjd) > 0
        time = mjd if dated else np.arange(float(len(rows)))
        self.time = (time - time.mean()) / (np.ptp(time) or 1)
        self.doppler = np.ones(len(rows))
        if ephemeris is not None and dated:
            self.doppler *= orbit_columns(ephemeris, mjd, rows[0]["telescope"]).get("doppler", 1)
        dedispersed, align = column("_alignment").T
        self.per_dm = constant * shape.gaussians.ref_freq**-2
        # The fold has already allowed for the usual DM, as the moving telescope sees it.
        usual = np.median(dedispersed) / self.doppler
        self.origin = self.per_dm * dedispersed + constant * (usual - dedispersed) * align**-2
        self.per_dm_in_band = constant * column("centre_freq") ** -2
        self.usual = usual

    def at_infinity(self, dm: Any, arrival: Any) -> np.ndarray:
        return np.asarray((arrival + self.origin - self.per_dm * dm) / self.period)

    def arrival_for(self, position: int, phase: float, dm: float) -> float:
        period = self.period[position]
        return float((phase * period - self.origin[position] + self.per_dm * dm) % period)

    def of_undetected(self, typical: np.ndarray) -> Iterator[tuple[int, Prediction]]:
        """Each is expected where the nearest detected epochs are."""
        seen = np.flatnonzero(self.seen)
        seen = seen[np.argsort(self.time[seen], kind="stable")]
        missed = [i for i, row in enumerate(self.rows) if row["status"] == "no pulse"]
        if len(seen) < 3 or np.sum(self.snr[seen] ** 2) < POLICY.neighbours_snr**2:
            unplaced = Prediction(typical[0], typical[1], 0.0, _UNKNOWN, False)
            yield from ((position, unplaced) for position in missed)
            return
        # The phase in the middle of the band is the one that is measured well.
        lag = self.per_dm_in_band * (self.dm - self.usual) / self.period
        middle = np.unwrap((self.at_infinity(self.dm, self.arrival) + lag)[seen], period=1)
        scatter = np.median(np.abs(np.diff(middle))) / 0.954
        drift = np.zeros(len(self.time))
        if (
            quiet := self.quiet[seen]
        ).sum() >= POLICY.least_quiet and scatter < POLICY.random_phase:
            drift = np.polyfit(self.time[seen][quiet], middle[quiet], 1)[0] * self.time
        for position in missed:
            order = np.argsort(np.abs(self.time[seen] - self.time[position]))
            weight = self.snr[seen][order] ** 2
            order = order[: np.searchsorted(np.cumsum(weight), POLICY.neighbours_snr**2) + 1]
            near, weight = seen[order], weight[: len(order)]
            dm, tau = (float(np.average(v[near], weights=weight)) for v in (self.dm, self.tau))
            phase = _mean_phase(middle[order] - drift[near], weight) + drift[position]
            phase -= (self.per_dm_in_band * (dm - self.usual) / self.period)[position]
            spread = float(scatter) if scatter < POLICY.random_phase else _UNKNOWN
            yield position, Prediction(dm, tau, self.arrival_for(position, phase, dm), spread, True)

    @cached_property
    def quiet(self) -> np.ndarray:
        """The detected epochs that have no excess DM or τ."""
        quiet = self.seen & [change is None for change in self.changes]
        for place, values in enumerate((self.dm * self.doppler, self.tau)):
            errors = np.sqrt(self.covariance[:, place, place])
            if (known := self.seen & (errors > 0) & np.isfinite(errors)).any():
                level = quiet_level(values[known], errors[known])[0]
                below = np.median(np.append((level - values)[known & (values < level)], 0))
                quiet &= values - level <= POLICY.quiet_errors * np.fmax(errors, 1.5 * below)
        return quiet

    @cached_property
    def _quiet_phases(self) -> tuple[np.ndarray, ...]:
        """Of the quiet epochs: the phases at infinity and where they are independent of DM, each
        followed by its variance. τ is held at their common value, which they measure far better.
        """
        which = np.flatnonzero(self.quiet)
        covariance, placement = self.covariance[which], np.c_[self.dm, self.tau, self.arrival]
        if np.all((variance := covariance[:, 1, 1]) > 0):
            slope = covariance[:, 1] / variance[:, None]
            placement[which] -= slope * (self.tau[which] - self._quiet_tau)[:, None]
            covariance = covariance - slope[:, :, None] * covariance[:, None, 1]
        period, dm = self.period[which], placement[:, 0]
        far = self.at_infinity(dm, placement[:, 2])[which]
        lever = (self.per_dm - covariance[:, 0, 2] / covariance[:, 0, 0]) / period
        near = far + np.mean(lever) * (dm - self.usual)[which]
        order = np.argsort(self.time[which], kind="stable")
        turns = np.zeros(len(which))
        turns[order] = np.unwrap(near[order], period=1) - near[order]
        near_variance = covariance[:, 2, 2] - covariance[:, 0, 2] ** 2 / covariance[:, 0, 0]
        near_variance /= period**2
        far_variance = near_variance + lever**2 * covariance[:, 0, 0]
        shared = near_variance + (lever - np.mean(lever)) * lever * covariance[:, 0, 0]
        return far + turns, far_variance, near + turns, shared

    @cached_property
    def _quiet_tau(self) -> float:
        rows = [row for row, quiet in zip(self.rows, self.quiet, strict=True) if quiet]
        variance = self.covariance[self.quiet, 1, 1]
        if (
            np.all(variance > 0)
            and np.mean([row.get("scattering_detected", 0) for row in rows]) < 0.5
        ):
            # A τ that cannot be negative averages to more than it is, so the shape's own is used.
            return self.shape.usual_tau(rows[0]["centre_freq"], rows[0]["scattering_index"])
        return float(np.average(self.tau[self.quiet], weights=1 / (variance + 1e-300)))

    @cached_property
    def why_not_connected(self) -> str:
        if not np.all(self.covariance[self.seen, 0, 0] > 0):
            return "their DM was not fitted"
        if (count := int(self.quiet.sum())) < POLICY.least_quiet:
            return f"fewer than {POLICY.least_quiet} of them show a pulse with no excess DM or τ"
        far, variance, near, shared = self._quiet_phases
        design = np.c_[np.ones(count), self.time[self.quiet]] / np.sqrt(variance)[:, None]
        both = np.c_[far, near] / np.sqrt(variance)[:, None]
        far, near = (both - design @ np.linalg.lstsq(design, both)[0]).T
        # A wrong ephemeris moves the pulse alike at all frequencies, and a change of DM does not.
        alike = (far @ near - np.sum(shared / variance)) / np.sqrt(
            near @ near + np.sum(shared / variance) ** 2 / count + 1e-300
        )
        scatter = far @ far / (count - 2)
        chances = (
            chdtrc(count - 2, far @ far / POLICY.tolerated_variance),
            ndtr(-alike / np.sqrt(max(scatter, 1))),
        )
        if min(chances) < POLICY.ephemeris_chance:
            return (
                "the ephemeris does not hold: the arrivals of the quiet epochs wander about a "
                "steady drift by more than their DMs explain"
            )
        return ""

    def connected(self, undetected: dict[int, Prediction]) -> Iterator[tuple[int, Prediction]]:
        """Each epoch is tied to the line through the other quiet epochs' phases at infinity."""
        far, variance = self._quiet_phases[:2]
        design = np.c_[np.ones(len(self.time)), self.time]
        covariance = np.linalg.pinv(design[self.quiet].T / variance @ design[self.quiet])
        line = design @ covariance @ (design[self.quiet].T @ (far / variance))
        spread = np.vecdot(design @ covariance, design)
        own = np.minimum(spread[self.quiet] / variance, 0.99)
        line[self.quiet] = (line[self.quiet] - own * far) / (1 - own)
        spread[self.quiet] /= 1 - own
        for position in range(len(self.rows)):
            if position in undetected:
                yield position, undetected[position]
            elif self.seen[position]:
                dm, tau = float(self.dm[position]), float(self.tau[position])
                tie = float(np.sqrt(spread[position]) * self.period[position])
                arrival = self.arrival_for(position, line[position], dm)
                quiet, change = bool(self.quiet[position]), self.changes[position]
                yield position, Prediction(dm, tau, arrival, 0.0, True, tie, quiet, change)


def _mean_phase(turns: np.ndarray, weights: np.ndarray) -> float:
    return float(np.angle(weights @ np.exp(2j * np.pi * turns)) / (2 * np.pi))
