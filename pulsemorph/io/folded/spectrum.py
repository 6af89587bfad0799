"""From an archive's rows to a spectrum: dedispersed, cleaned and summed, one row at a time."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import chain, cycle
from typing import Any

import numpy as np
import xarray as xr

from pulsemorph.errors import FormatError
from pulsemorph.io.common.base import (
    OpenedFile,
    Options,
    as_spectrum,
    blank,
    date_coordinates,
    warn,
)
from pulsemorph.io.common.smearing import Smearing
from pulsemorph.io.folded import combining
from pulsemorph.io.folded.archive import Archive, Row, known_frequencies
from pulsemorph.io.folded.drift import LEAST_ROWS, DriftMeter, is_undispersed
from pulsemorph.io.folded.gating import dedispersed_in_gate
from pulsemorph.io.folded.row_cleaning import SubintCleaner
from pulsemorph.noise.summing import LEAST_TO_WEIGH
from pulsemorph.spectra.contract import (
    SECONDS_PER_DAY,
    bin_centres,
    split_mjd,
)
from pulsemorph.spectra.dispersion import dispersion_delay
from pulsemorph.spectra.stokes import derotated, faraday_angle

# Epochs are stored with rounding errors, which are not offsets to be corrected.
_SAME_PHASE = 1e-3


@dataclass(frozen=True)
class _Plan:
    """What to read, and the time and period of the sum, all from the headers."""

    archive: Archive
    rows: range
    apart: bool
    dm: float
    dm_coherent: float
    clean: bool
    by_noise: bool  # whether to weight the rows by their measured noise, not as the file says
    epoch: Fraction
    period: float
    lags: dict[int, float]
    align: bool

    @property
    def dims(self) -> tuple[str, ...]:
        stokes = self.archive.polarimetry is not None
        return ("subint",) * self.apart + ("stokes",) * stokes + ("freq", "phase")

    @property
    def seconds(self) -> np.ndarray:
        """The time of each row, from the epoch of the sum."""
        days = [float(self.archive.epochs[i] - self.epoch) for i in self.rows]
        return np.array(days) * SECONDS_PER_DAY

    @property
    def sweep(self) -> np.ndarray:
        """The bins by which dedispersion has moved each channel earlier, once rows are read."""
        archive = self.archive
        dm = archive.dm * archive.dedispersed if archive.gate else self.dm
        turns = dispersion_delay(dm, archive.freq, archive.centre_freq) / self.period
        return np.asarray(turns * archive.bins_per_turn)

    def without(self, drift: np.ndarray) -> "_Plan":
        """`drift` is in turns, for each row.

        The pulse stays where it is at the epoch of the sum, which keeps its arrival time true.
        """
        order = np.argsort(seconds := self.seconds)
        pairs = zip(self.rows, drift - np.interp(0, seconds[order], drift[order]), strict=True)
        return replace(self, lags={i: self.lags.get(i, 0.0) - turns for i, turns in pairs})


def open_archive(archive: Archive, options: Options) -> OpenedFile:
    """The spectrum that `options` ask for."""
    choice = options.get("subints", False)
    rows = _chosen_rows(choice, len(archive.epochs))
    apart = choice is True or isinstance(choice, slice)
    assumed = list(archive.assumed)
    dm_coherent, origin = (archive.smearing or Smearing(archive.dm)).resolve(options, assumed)
    epoch, period, lags = _timing(archive, rows[:1] if apart else rows, assumed)
    if isinstance(choice, range) and archive.rows_dated:
        epoch, period = _in_the_middle(archive, rows, epoch, period)
    archive = replace(archive, attrs=archive.attrs | origin, assumed=assumed)
    dm, clean = options.get("dm", archive.dm + archive.auxiliary_dm), bool(options.get("clean"))
    by_noise = bool(options.get("by_noise")) and not apart and len(rows) >= LEAST_TO_WEIGH
    align = options.get("align", True) and not apart and len(rows) >= LEAST_ROWS
    plan = _Plan(archive, rows, apart, dm, dm_coherent, clean, by_noise, epoch, period, lags, align)
    if (drift := options.get("drift")) is not None:
        plan = plan.without(drift[: len(rows)])
    shape = (len(rows),) * apart + archive.shape
    coords_from_load = ("freq_offset",) * (len(archive.epochs) > 1) + ("duration",) * (
        clean and not apart
    )

    def finished(da: xr.DataArray) -> xr.DataArray:
        left = dm - archive.dm * archive.dedispersed
        return dedispersed_in_gate(da, left) if archive.gate else da

    count = len(archive.epochs)
    if options.get("at_once"):
        return replace(OpenedFile.whole(finished(_load(plan))), subints=count)
    outline = finished(_labelled(plan, blank(shape), {}, {}))
    return OpenedFile(outline, lambda: finished(_load(plan)), count, coords_from_load)


def _chosen_rows(choice: bool | int | slice | range, count: int) -> range:
    """The rows of a slice are kept apart, and those of a range are summed."""
    rows = range(count)
    if isinstance(choice, slice | range):
        rows = rows[choice.start : choice.stop : choice.step]
    elif not isinstance(choice, bool):
        rows = rows[choice:][:1] if choice >= -count else range(0)
    if not rows:
        raise FormatError(f"subints={choice} selects nothing. Choose from 0 to {count - 1}.")
    return rows


def _timing(
    archive: Archive, rows: range, assumed: list[str]
) -> tuple[Fraction, float, dict[int, float]]:
    """The sum's epoch and period, and by how many turns each row's bin 0 lags that epoch's phase.

    A mean of epochs would not be at phase 0. So the epoch is the middle row's, moved by whole
    turns to the middle of the observation where a predictor can count them.
    """
    if not archive.rows_dated:
        return archive.start or archive.epochs[0], float(archive.periods[rows].mean()), {}
    if len(rows) == 1:
        return archive.epochs[rows[0]], float(archive.periods[rows[0]]), {}
    epochs = [archive.epochs[i] for i in rows]
    seconds = np.array([float(epoch - epochs[0]) for epoch in epochs]) * SECONDS_PER_DAY
    durations, periods = archive.durations[rows], archive.periods[rows]
    middle = np.average(seconds, weights=durations if durations.any() else None)
    nearest = int(np.abs(seconds - middle).argmin())
    epoch, period, predictor = epochs[nearest], float(periods[nearest]), archive.predictor
    if predictor is None or not all(map(predictor.covers, epochs)):
        turns = np.diff(seconds) * (1 / periods[1:] + 1 / periods[:-1]) / 2
        if np.abs(turns - np.rint(turns)).max() * archive.nbin > 0.5:
            assumed.append(
                "The sub-integrations are in phase, though their epochs are not whole periods "
                f"apart and no predictor covers them; mjd is that of number {rows[nearest]}."
            )
        return epoch, period, {}
    zero = predictor.phase(epoch)
    lags = {i: _wrapped(predictor.phase(archive.epochs[i]) - zero) for i in rows}
    lags = {i: lag for i, lag in lags.items() if abs(lag) * archive.nbin > _SAME_PHASE}
    if lags:
        assumed.append(
            "The predictor is right: sub-integrations were rotated into phase by up to "
            f"{max(map(abs, lags.values())):.2g} turns."
        )
    centre = epochs[0] + Fraction(float(middle)) / SECONDS_PER_DAY
    if predictor.covers(centre):
        epoch = predictor.rewind(centre, _wrapped(predictor.phase(centre) - zero))
        period = predictor.period(epoch)
    return epoch, period, lags


def _in_the_middle(
    archive: Archive, rows: range, epoch: Fraction, period: float
) -> tuple[Fraction, float]:
    """Moved by whole turns, which the rows' periods count well enough within half of a row."""
    seconds = np.array([float(archive.epochs[i] - epoch) for i in rows]) * SECONDS_PER_DAY
    middle = np.average(seconds, weights=archive.durations[rows] + 1e-30)
    there = float(np.interp(middle, seconds, archive.periods[rows]))
    step = (there + period) / 2
    turns = round(middle / step)
    return (epoch + Fraction(turns * step) / SECONDS_PER_DAY, there) if turns else (epoch, period)


def _wrapped(turns: Fraction) -> float:
    return float(turns - round(turns))


def _load(plan: _Plan) -> xr.DataArray:
    """A drift is measured as the rows are summed, so only a file that has one is read twice."""
    archive = plan.archive
    meter = DriftMeter(plan.seconds, archive.nbin) if plan.align else None
    da = _read(plan, meter)
    if meter is None or (drift := meter.drift(archive.nbin)) is None:
        return da
    late = drift.bins(plan.seconds) / archive.bins_per_turn
    aligned = _read(plan.without(late), None)
    if is_undispersed(aligned.values[0] if archive.polarimetry else aligned.values, plan.sweep):
        return da
    line = (
        f"The pulse drifts by {drift.extent:.3g} bins, as under a stale ephemeris, so the "
        "sub-integrations were aligned before summing (align=False turns this off)."
    )
    warn(archive.path, line)
    return aligned.assign_attrs(assumed="\n".join([*archive.assumed, line]), drift=late)


def _read(plan: _Plan, meter: DriftMeter | None) -> xr.DataArray:
    archive = plan.archive
    cleaner = (
        SubintCleaner(lambda i: _usable_row(archive, i), len(archive.epochs))
        if plan.clean
        else None
    )
    room = combining.room_for_harmonics(archive, len(plan.rows) if plan.by_noise else 1)
    rows = _rows(plan, cleaner, meter, cycle(chain(*room)))
    attrs: dict[str, Any] = {}
    if plan.by_noise:
        values, offsets, attrs["jitter"] = combining.mean_by_noise(archive, rows, room, plan.sweep)
    elif plan.apart:
        values, offsets = combining.stack(archive, rows, len(plan.rows))
    elif len(plan.rows) == 1:
        values, offsets = combining.single(archive, rows)
    else:
        values, offsets = combining.mean(archive, rows)
    coords: dict[str, Any] = {}
    if offsets.any():
        coords["freq_offset"] = ("subint",) * plan.apart + ("freq",), offsets
    if archive.polarimetry:
        values = derotated(values, -_angle_to_restore(plan, offsets))
        if cleaner and not plan.apart:
            attrs["summed_subints"] = len(plan.rows) - len(cleaner.dropped)
    if cleaner and cleaner.dropped and not plan.apart:
        durations = archive.durations
        coords["duration"] = durations[plan.rows].sum() - durations[cleaner.dropped].sum()
    attrs["masked"] = cleaner.report() if cleaner else ""
    return _labelled(plan, values, coords, attrs)


def _angle_to_restore(plan: _Plan, offsets: np.ndarray) -> np.ndarray:
    """After the rows were turned to the frequencies of the first, to be summed.

    An auxiliary RM that was removed has also turned the angle at the centre frequency.
    """
    archive, stated = plan.archive, plan.archive.polarimetry
    assert stated is not None
    angle = faraday_angle(
        stated.rm_header - stated.rm_removed, archive.freq + offsets, archive.freq
    )
    return np.asarray(angle + faraday_angle(_auxiliary_rm(plan), archive.centre_freq, np.inf))


def _auxiliary_rm(plan: _Plan) -> np.ndarray:
    """That which was removed: the mean of the rows, or a column of each one's."""
    assert plan.archive.polarimetry is not None
    removed = plan.archive.polarimetry.auxiliary_removed
    own = np.zeros(len(plan.rows)) if removed is None else removed[plan.rows]
    return own[:, None] if plan.apart else own.mean()


def _usable_row(archive: Archive, index: int) -> Row:
    """A row whose channels are either finite with a positive weight, or zero with none."""
    row = archive.read_row(index)
    values = np.require(row.values, np.float32, ["C", "A", "W"])
    sums = values @ np.ones(archive.nbin, np.float32)
    live = np.isfinite(row.weights) & (row.weights > 0) & np.isfinite(sums)
    freq, polarised = known_frequencies(row.freq, archive.freq), row.polarised
    if polarised is not None and (stated := archive.polarimetry):
        live &= np.isfinite(polarised.sum(axis=(0, 2)))
        angle = faraday_angle(stated.rm_header - stated.rm_removed, freq, archive.freq)
        polarised = derotated(row.planes, angle)[1:] if angle.any() else polarised
        polarised = np.require(polarised, np.float32, ["C", "A", "W"])
        polarised[:, ~live] = 0
    values[~live] = 0
    weights = np.where(live, row.weights, 0).astype(float)
    return Row(values, freq, weights, row.advanced, polarised=polarised)


def _rows(
    plan: _Plan,
    cleaner: SubintCleaner | None,
    meter: DriftMeter | None,
    places: Iterator[np.ndarray],
) -> combining.Rows:
    """The cleaner puts each row's harmonics in the next of the `places`."""
    archive = plan.archive
    dm = 0.0 if archive.gate else plan.dm - archive.dm * archive.dedispersed
    for position, index in enumerate(plan.rows):
        row = _usable_row(archive, index)
        seconds = dispersion_delay(dm, row.freq, archive.centre_freq) - row.advanced
        turns = seconds / archive.periods[index]
        shifts = (turns - plan.lags.get(index, 0.0)) * archive.bins_per_turn
        if not np.all(np.abs(shifts) < 2**40):
            raise FormatError(
                "its DM, frequencies and period give impossible delays. Repair the header."
            )
        if cleaner is not None:
            row = cleaner.cleaned(index, row, shifts, next(places))
            shifts = np.zeros_like(shifts)
        if meter is not None:
            meter.add(position, row, shifts)
        yield row, shifts


def _labelled(
    plan: _Plan, values: np.ndarray, read_coords: dict[str, Any], read_attrs: dict[str, Any]
) -> xr.DataArray:
    archive, rows = plan.archive, plan.rows
    coords: dict[str, Any] = {
        "freq": archive.freq,
        "phase": bin_centres(archive.nbin),
        "dm_incoherent": plan.dm,
        "dm_coherent": plan.dm_coherent,
        "align_freq": archive.centre_freq,
        "backend_delay": archive.backend_delay,
    }
    if archive.channel_width:
        coords["channel_width"] = np.full(archive.freq.size, archive.channel_width)
    if plan.apart:
        along = {"subint": np.array(rows)}
        if archive.rows_dated:
            dates = np.array([split_mjd(archive.epochs[i]) for i in rows])
            along["mjd"], along["mjd_residual"] = dates.T
        along |= {"period": archive.periods[rows], "duration": archive.durations[rows]}
        coords |= {name: ("subint", column) for name, column in along.items()}
    else:
        coords |= {"period": plan.period, "duration": archive.durations[rows].sum()}
        whole = len(rows) == len(archive.epochs)
        if archive.rows_dated or (archive.start and whole):
            coords |= date_coordinates(plan.epoch)
    attrs = archive.attrs | {"assumed": "\n".join(archive.assumed)}
    if stated := archive.polarimetry:
        coords |= stated.coords
        attrs |= stated.attrs | {"summed_subints": 1 if plan.apart else len(rows)}
        if (auxiliary := _auxiliary_rm(plan)).any():
            for name in "rm_removed", "rm_header":
                total = coords[name] + auxiliary
                coords[name] = ("subint", total[:, 0]) if plan.apart else total
    if archive.gate:
        coords["phase"] = archive.gate[0] + (np.arange(archive.nbin) + 0.5) / archive.gate[1]
    return as_spectrum(values, plan.dims, coords | read_coords, attrs | read_attrs)
