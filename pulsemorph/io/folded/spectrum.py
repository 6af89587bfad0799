"""From an archive's rows to a spectrum: dedispersed, cleaned and summed, one row at a time."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import islice
from typing import Any

import numpy as np
import scipy.fft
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
from pulsemorph.io.folded.archive import Archive, Row, known_frequencies
from pulsemorph.io.folded.drift import LEAST_ROWS, DriftMeter, is_undispersed
from pulsemorph.io.folded.gating import dedispersed_in_gate
from pulsemorph.io.folded.row_cleaning import SubintCleaner
from pulsemorph.model.engines.fourier import delayed
from pulsemorph.noise.jitter import measure_jitter
from pulsemorph.noise.summing import LEAST_TO_WEIGH, batches, weighted_sum_of_harmonics
from pulsemorph.spectra.contract import COORDINATES, SECONDS_PER_DAY, bin_centres, split_mjd
from pulsemorph.spectra.dispersion import dispersion_delay
from pulsemorph.spectra.shifting import rotate, rotated_harmonics

# Rows whose rotations agree to this many bins are added first and rotated once. No sample then
# moves by more than this fraction of the profile's steepest rise per bin.
_SAME_SHIFT = 3e-5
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
        return ("subint",) * self.apart + ("freq", "phase")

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


def open_archive(archive: Archive, options: Options) -> OpenedFile:
    """The spectrum that `options` ask for."""
    choice = options.get("subints", False)
    rows = _chosen_rows(choice, len(archive.epochs))
    apart = choice is True or isinstance(choice, slice)
    assumed = list(archive.assumed)
    dm_coherent, origin = (archive.smearing or Smearing(archive.dm)).resolve(options, assumed)
    epoch, period, lags = _timing(archive, rows[:1] if apart else rows, assumed)
    archive = replace(archive, attrs=archive.attrs | origin, assumed=assumed)
    dm, clean = options.get("dm", archive.dm + archive.auxiliary_dm), bool(options.get("clean"))
    by_noise = bool(options.get("by_noise")) and not apart and len(rows) >= LEAST_TO_WEIGH
    align = options.get("align", True) and not apart and len(rows) >= LEAST_ROWS
    plan = _Plan(archive, rows, apart, dm, dm_coherent, clean, by_noise, epoch, period, lags, align)
    shape = (len(rows),) * apart + (archive.freq.size, archive.nbin)
    coords_from_load = ("freq_offset",) * (len(archive.epochs) > 1) + ("duration",) * (
        clean and not apart
    )
    stored = _labelled(plan, blank(shape))

    def finished(da: xr.DataArray) -> xr.DataArray:
        left = dm - archive.dm * archive.dedispersed
        return dedispersed_in_gate(da, left) if archive.gate else da

    return OpenedFile(
        finished(stored),
        lambda: finished(_load(plan, stored)),
        len(archive.epochs),
        coords_from_load,
    )


def _chosen_rows(choice: bool | int | slice, count: int) -> range:
    rows = range(count)
    if isinstance(choice, slice):
        rows = rows[choice]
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
    epochs = [archive.epochs[i] for i in rows]
    seconds = np.array([float(epoch - epochs[0]) for epoch in epochs]) * SECONDS_PER_DAY
    durations, periods = archive.durations[rows], archive.periods[rows]
    middle = np.average(seconds, weights=durations if durations.any() else None)
    nearest = int(np.abs(seconds - middle).argmin())
    epoch, period, predictor = epochs[nearest], float(periods[nearest]), archive.predictor
    if len(rows) == 1:
        return epoch, period, {}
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


def _wrapped(turns: Fraction) -> float:
    return float(turns - round(turns))


def _load(plan: _Plan, outline: xr.DataArray) -> xr.DataArray:
    """A drift is measured as the rows are summed, so only a file that has one is read twice."""
    archive = plan.archive
    meter = DriftMeter(plan.seconds, archive.nbin) if plan.align else None
    da = _read(plan, outline, meter)
    if meter is None or (drift := meter.drift(archive.nbin)) is None:
        return da
    # The pulse stays where it is at the epoch of the sum, which keeps its arrival time true.
    late = (drift.bins(plan.seconds) - drift.bins(0)) / archive.bins_per_turn
    lags = {i: plan.lags.get(i, 0.0) - turns for i, turns in zip(plan.rows, late, strict=True)}
    aligned = _read(replace(plan, lags=lags), outline, None)
    if is_undispersed(aligned.values, plan.sweep):
        return da
    line = (
        f"The pulse drifts by {drift.extent:.3g} bins, as under a stale ephemeris, so the "
        "sub-integrations were aligned before summing (align=False turns this off)."
    )
    warn(archive.path, line)
    return aligned.assign_attrs(assumed="\n".join([*archive.assumed, line]))


def _read(plan: _Plan, outline: xr.DataArray, meter: DriftMeter | None) -> xr.DataArray:
    archive = plan.archive
    cleaner = (
        SubintCleaner(lambda i: _usable_row(archive, i), len(archive.epochs))
        if plan.clean
        else None
    )
    rows = _rows(plan, cleaner, meter)
    attrs: dict[str, Any] = {}
    if plan.by_noise:
        values, offsets, attrs["jitter"] = _sum_by_noise(plan, rows)
    elif plan.apart:
        values, offsets = _stack(archive, rows, len(plan.rows))
    elif len(plan.rows) == 1:
        row, shifts = next(rows)
        values, offsets = (
            _rotated(row.values, shifts),
            (row.freq - archive.freq) * (row.weights > 0),
        )
        values[row.weights == 0] = np.nan
    else:
        values, offsets = _sum(archive, rows)
    coords = {}
    if offsets.any():
        coords["freq_offset"] = COORDINATES["freq_offset"].variable(offsets, plan.dims[:-1])
    if cleaner and cleaner.dropped and not plan.apart:
        lost = archive.durations[cleaner.dropped].sum()
        coords["duration"] = COORDINATES["duration"].variable(outline["duration"].values - lost)
    if cleaner and (report := cleaner.report()):
        attrs["masked"] = report
    da = outline.copy(deep=False, data=values)
    da.attrs = outline.attrs | attrs
    return da.assign_coords(coords) if coords else da


def _usable_row(archive: Archive, index: int) -> Row:
    """A row whose channels are either finite with a positive weight, or zero with none."""
    row = archive.read_row(index)
    sums = row.values @ np.ones(archive.nbin, np.float32)
    live = np.isfinite(row.weights) & (row.weights > 0) & np.isfinite(sums)
    row.values[~live] = 0
    weights = np.where(live, row.weights, 0).astype(float)
    return Row(row.values, known_frequencies(row.freq, archive.freq), weights, row.advanced)


def _rows(
    plan: _Plan, cleaner: SubintCleaner | None, meter: DriftMeter | None
) -> Iterator[tuple[Row, np.ndarray]]:
    """Each row, and the bins by which its channels have yet to be moved earlier."""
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
            row = cleaner.cleaned(index, row, shifts)
            shifts = np.zeros_like(shifts)
        if meter is not None:
            meter.add(position, row, shifts)
        yield row, shifts


def _rotated(values: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    return rotate(values, shifts) if shifts.any() else values


def _stack(
    archive: Archive, rows: Iterator[tuple[Row, np.ndarray]], count: int
) -> tuple[np.ndarray, np.ndarray]:
    """The next `count` rows, and their frequencies' offsets."""
    values = np.empty((count, archive.freq.size, archive.nbin), np.float32)
    offsets = np.empty(values.shape[:2])
    for i, (row, shifts) in enumerate(islice(rows, count)):
        values[i] = _rotated(row.values, shifts)
        values[i, row.weights == 0] = np.nan
        offsets[i] = row.freq - archive.freq
    return values, offsets


def _stack_harmonics(
    archive: Archive, rows: Iterator[tuple[Row, np.ndarray]], count: int
) -> tuple[np.ndarray, ...]:
    """The `rfft` of the next `count` rows, which profiles hold data, and frequency offsets."""
    harmonics = np.empty((count, archive.freq.size, archive.nbin // 2 + 1), np.complex64)
    live, offsets = np.empty(harmonics.shape[:2], bool), np.empty(harmonics.shape[:2])
    for i, (row, shifts) in enumerate(islice(rows, count)):
        known = row.harmonics
        harmonics[i] = rotated_harmonics(row.values, shifts) if known is None else known
        live[i] = (row.weights > 0) & (row.values != row.values[:, :1]).any(axis=1)
        harmonics[i, ~live[i]] = 0
        offsets[i] = row.freq - archive.freq
    return harmonics, live, offsets


def _sum(archive: Archive, rows: Iterator[tuple[Row, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
    """The weighted mean of the rows, and of their frequencies' offsets."""
    total = np.zeros((archive.freq.size, archive.nbin // 2 + 1), complex)
    weights, offsets = np.zeros((2, archive.freq.size))
    pending: np.ndarray | None = None
    pending_shifts = np.zeros(archive.freq.size)
    for row, shifts in rows:
        weighted = row.values * row.weights.astype(np.float32)[:, None]
        if pending is not None and np.abs(shifts - pending_shifts).max() <= _SAME_SHIFT:
            pending = pending.astype(float, copy=False)
            pending += weighted
        else:
            if pending is not None:
                total += rotated_harmonics(pending, pending_shifts)
            pending, pending_shifts = weighted, shifts
        weights += row.weights
        offsets += row.weights * (row.freq - archive.freq)
    assert pending is not None
    total += rotated_harmonics(pending, pending_shifts)
    values = scipy.fft.irfft(total, archive.nbin) / np.where(weights > 0, weights, np.nan)[:, None]
    return values.astype(np.float32), np.nan_to_num(offsets / weights)


def _sum_by_noise(plan: _Plan, rows: Iterator[tuple[Row, np.ndarray]]) -> tuple[np.ndarray, ...]:
    """What `_sum` gives, and the modes of the jitter that is left in the mean."""
    archive = plan.archive
    undispersed = delayed(-plan.sweep / archive.nbin, (archive.nbin - 1) // 2)
    total, offsets = None, np.zeros(archive.freq.size)
    for batch in batches(len(plan.rows), archive.freq.size * archive.nbin):
        harmonics, live, own_offsets = _stack_harmonics(archive, rows, len(batch))
        part = weighted_sum_of_harmonics(harmonics, live, undispersed)
        offsets += np.sum(part.channel_weights * own_offsets, axis=0)
        total = part if total is None else total + part
    assert total is not None
    jitter = measure_jitter(total.band_profiles) / np.sqrt(max(len(total.band_profiles), 1))
    offsets = np.nan_to_num(offsets / total.channel_weights.sum(axis=0))
    return total.profiles(archive.nbin).astype(np.float32), offsets, jitter


def _labelled(plan: _Plan, values: np.ndarray) -> xr.DataArray:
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
    if archive.gate:
        coords["phase"] = archive.gate[0] + (np.arange(archive.nbin) + 0.5) / archive.gate[1]
    return as_spectrum(values, plan.dims, coords, attrs)
