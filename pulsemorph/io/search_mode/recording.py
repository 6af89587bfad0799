"""Cutting a dedispersed pulse out of a long recording, a block at a time."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path

import numpy as np
import xarray as xr

from pulsemorph.errors import FormatError
from pulsemorph.io.common.base import (
    OpenedFile,
    Options,
    as_spectrum,
    blank,
    check_size,
    date_coordinates,
    warn,
)
from pulsemorph.io.common.polarisation import Polarimetry
from pulsemorph.io.common.smearing import Smearing
from pulsemorph.io.search_mode.boxcar import WIDEST, BoxcarPeak, brightest
from pulsemorph.io.search_mode.dropouts import dropouts
from pulsemorph.spectra.dispersion import dispersion_delay

SEARCH_OPTIONS = frozenset({"dm", "time", "window", "dm_coherent", "dedispersed"})

_BLOCK_VALUES = 2**22
_MIN_BLOCK = 256
_SEARCH_SAMPLES = 2**16
_MIN_WINDOW = 256
_WIDTHS_IN_WINDOW = 24
_SIGNIFICANT = 7.0
_CLEARLY_BETTER = 1.25  # as a ratio of S/N


@dataclass(frozen=True)
class Recording:
    """Search-mode data. `read(first, count)` gives float32 (sample, channel), NaN if masked.

    Sample i is centred `(i + centre) * sample_time` after `start`. Most files that name a `dm` are
    stored dispersed, but some are dedispersed at it; `surely_dispersed` if the format says which.
    `read_stokes`, if they are wanted, gives (sample, 4, channel).
    """

    path: Path
    read: Callable[[int, int], np.ndarray]
    nsample: int
    sample_time: float
    freq: np.ndarray
    channel_width: float | None
    start: Fraction | None
    attrs: dict[str, str]
    assumed: list[str]
    dm: float = 0.0
    dm_coherent: float | None = None
    centre: float = 0.5
    surely_dispersed: bool = False
    read_stokes: Callable[[int, int], np.ndarray] | None = None
    polarimetry: Polarimetry = field(default_factory=Polarimetry)

    def __post_init__(self) -> None:
        if not 1e-12 < self.sample_time < 1e6:
            raise FormatError(f"has a sampling time of {self.sample_time} s. Repair the header.")
        if not np.all((self.freq > 1e-3) & (self.freq < 1e9)):
            raise FormatError("has channels at impossible frequencies. Repair the header.")
        if self.nsample < 2:
            raise FormatError("is cut off: it holds fewer than two samples. Copy it again.")

    def blocks(
        self, first: int, end: int, stokes: bool = False
    ) -> Iterator[tuple[int, np.ndarray]]:
        """Each block's first sample, and its values as ([stokes,] channel, sample)."""
        read = self.read_stokes if stokes and self.read_stokes else self.read
        first, end = max(first, 0), min(end, self.nsample)
        # Blocks are of equal length, so that none is too short to measure its own noise.
        count = -(-(end - first) // max(_MIN_BLOCK, _BLOCK_VALUES // self.freq.size))
        for i in range(count):
            low, high = (first + (end - first) * j // count for j in (i, i + 1))
            block = np.moveaxis(read(low, high - low), 0, -1)
            lost = dropouts(block[0] if block.ndim == 3 else block)
            yield low, block if lost is None else np.where(lost, np.nan, block)


def unpack(raw: np.ndarray, nbits: int, *, signed: bool, high_first: bool) -> np.ndarray:
    """The samples of 8 bits or fewer that are packed in the bytes `raw`."""
    if nbits == 8:
        return raw.view(np.int8) if signed else raw
    shifts = np.arange(0, 8, nbits)[:: -1 if high_first else 1]
    table = (np.arange(256)[:, None] >> shifts) & (2**nbits - 1)
    if signed and nbits > 1:
        table -= (table >> (nbits - 1)) << nbits
    return table.astype(np.int8).take(raw, axis=0).ravel()


def open_recording(recording: Recording, options: Options) -> OpenedFile:
    """The cut-out that `options` ask for, aligned to the top of the band."""
    assumed = list(recording.assumed)
    dm = _dispersion_measure(recording, options, assumed)
    step, top = recording.sample_time, float(recording.freq.max())
    removed, pulse = _stored_dm_and_pulse(recording, dm, options, assumed)
    delays, lags, lead = _lags(recording, dm - removed)
    smearing = Smearing(recording.dm_coherent or 0.0, stated=recording.dm_coherent is not None)
    dm_coherent, origin = smearing.resolve(options, assumed)
    if "time" not in options:
        assumed.append(
            f"The pulse is the brightest at this DM: S/N {pulse.snr:.1f} at "
            f"{(pulse.sample + recording.centre) * step:.6f} s (set time=)."
        )
        if pulse.snr < _SIGNIFICANT:
            assumed.append("That peak may be no pulse: noise alone can reach its S/N.")
    pulse = pulse._replace(
        sample=pulse.sample - lead, width=pulse.width if pulse.snr >= _SIGNIFICANT else 1
    )
    first, end = _window(
        recording, pulse, abs(dm - dm_coherent), options.get("window"), -int(lags.max())
    )
    stokes = recording.read_stokes is not None
    shape = (*(4,) * stokes, recording.freq.size, end - first)
    check_size(shape)
    width = recording.channel_width
    coords = {
        "freq": recording.freq,
        "time": (np.arange(first, end) + lead + recording.centre) * step,
        "time_offset": np.where(lags < recording.nsample, (lags - lead) * step - delays, 0),
        "channel_width": np.full(shape[-2], abs(width)) if width else None,
        "dm_incoherent": dm,
        "dm_coherent": dm_coherent,
        "align_freq": top,
        **date_coordinates(recording.start),
    }
    attrs = recording.attrs | origin | {"assumed": "\n".join(assumed)}
    if stokes:
        coords |= recording.polarimetry.coords
        attrs |= recording.polarimetry.attrs | {"summed_subints": 1}
    outline = as_spectrum(blank(shape), ("stokes", "freq", "time")[-len(shape) :], coords, attrs)

    def load() -> xr.DataArray:
        return outline.copy(data=_cut_out(recording, lags, first, shape))

    return OpenedFile(outline, load)


def _dispersion_measure(recording: Recording, options: Options, assumed: list[str]) -> float:
    dm = options.get("dm", recording.dm)
    if not dm >= 0:
        raise FormatError(f"cannot be cut out at DM {dm}. Pass a dm= of 0 or more.")
    if "dm" not in options:
        assumed.append(f"The pulse has DM {dm:g} (set dm=).")
        if dm == 0:
            warn(recording.path, "holds no DM, so it is not dedispersed. Pass dm=.")
    return float(dm)


def _lags(recording: Recording, dm: float) -> tuple[np.ndarray, np.ndarray, int]:
    """The delays after the top of the band, and the samples by which to move each channel.

    Those are never negative, so the top of the band may move too: by the third value.
    """
    delays = dispersion_delay(dm, recording.freq, float(recording.freq.max()))
    limit = recording.nsample
    lags = np.rint(np.clip(delays / recording.sample_time, -limit, limit)).astype(int)
    return delays, lags - lags.min(), -int(lags.min())


def _stored_dm_and_pulse(
    recording: Recording, dm: float, options: Options, assumed: list[str]
) -> tuple[float, BoxcarPeak]:
    """The DM at which the file is stored dedispersed, and the pulse to cut out."""
    near = _given_sample(recording, dm, options)
    given = options.get("dedispersed")
    named = recording.dm if 0 < recording.dm < np.inf else dm * (given is not None)
    removed = named if given else 0.0
    if recording.surely_dispersed or not named:
        if near is not None and "window" in options:
            return removed, BoxcarPeak(np.nan, near, 1)
        return removed, _search(recording, dm - removed, near, near)
    pulse = _search(recording, dm - removed, near, near)
    rival = _search(recording, dm - (named - removed), near, near)
    # Undispersed interference looks like a dedispersed pulse. So a pulse that has been found
    # gives way only to a brighter one of which it could be the smeared image.
    local = rival
    if near is None and pulse.snr >= _SIGNIFICANT and rival.snr > _CLEARLY_BETTER * pulse.snr:
        reach = int(_lags(recording, named)[1].max()) + pulse.width
        ends = sorted((pulse.sample + (-reach if given else reach), pulse.sample))
        local = _search(
            recording, dm - (named - removed), ends[0] - pulse.width, ends[1] + pulse.width
        )
    if local.snr < max(_SIGNIFICANT, _CLEARLY_BETTER * pulse.snr):
        return removed, pulse
    evidence = f"S/N {rival.snr:.1f} against {pulse.snr:.1f}"
    if given is None:
        assumed.append(
            f"The file is already dedispersed at its DM of {named:g}: {evidence} "
            "(set dedispersed=)."
        )
        warn(recording.path, f"assumed: {assumed[-1]}")
        removed, pulse = named, rival
    else:
        warn(recording.path, f"dedispersed={not given} gives {evidence}. Check which is right.")
    return removed, pulse


def _given_sample(recording: Recording, dm: float, options: Options) -> int | None:
    if "time" not in options:
        return None
    step = recording.sample_time
    # A pulse that reached the top of the band before the file starts may still be in the rest.
    sweep = int(_lags(recording, dm)[1].max())
    if not -sweep * step <= options["time"] <= recording.nsample * step:
        raise FormatError(
            f"time={options['time']} is outside it. Give seconds from its start, "
            f"{-sweep * step:g} to {recording.nsample * step:g}."
        )
    sample = math.floor(options["time"] / step + 0.5 - recording.centre)
    return min(max(sample, -sweep), recording.nsample - 1)


def _search(recording: Recording, dm: float, low: int | None, high: int | None) -> BoxcarPeak:
    """The brightest pulse that reaches the top of the band near these samples, or anywhere."""
    _, lags, lead = _lags(recording, dm)
    first, end, near = -int(lags.max()), recording.nsample, None
    if low is not None and high is not None:
        near = (low - lead, high - lead)
        first, end = (
            max(first, min(near[0], end) - 8 * WIDEST),
            min(end, max(near[1], 0) + 8 * WIDEST),
        )
    stretches = _dedispersed_series(recording, lags, first, end)
    pulse = max(brightest(total, count, start, near) for start, (total, count) in stretches)
    return pulse._replace(sample=low if low is not None and low == high else pulse.sample + lead)


def _window(
    recording: Recording,
    pulse: BoxcarPeak,
    smearing_dm: float,
    seconds: float | None,
    earliest: int,
) -> tuple[int, int]:
    if seconds is None:
        low = recording.freq.min()
        smear = dispersion_delay(smearing_dm, low, low + abs(recording.channel_width or 0))
        length = max(
            _MIN_WINDOW, _WIDTHS_IN_WINDOW * pulse.width, 4 * smear / recording.sample_time
        )
    else:
        length = seconds / recording.sample_time
    length = round(min(length, 2 * recording.nsample))
    first = pulse.sample - length // 2
    first, end = max(first, earliest), min(first + length, recording.nsample)
    if end - first < 2:
        raise FormatError(f"window={seconds} s holds fewer than two samples. Lengthen it.")
    return first, end


def _dedispersed_series(
    recording: Recording, lags: np.ndarray, first: int, end: int
) -> Iterator[tuple[int, np.ndarray]]:
    """Overlapping stretches of the sum over channels and its count, with their first samples."""
    sweep = int(lags.max())
    # Column 0 is sample `origin`. The rows hold the sum and the number of its terms.
    origin, sums = first - sweep, np.zeros((2, 0), np.float32)
    last = min(end + sweep, recording.nsample)
    for low, block in recording.blocks(first, last):
        high = low + block.shape[1]
        sums = np.pad(sums, ((0, 0), (0, high - origin - sums.shape[1])))
        terms = _standardised(block)
        for channel, lag in enumerate(lags):
            sums[:, low - lag - origin : high - lag - origin] += terms[:, channel]
        start, complete = max(first, origin), end if high == last else high - sweep
        if high == last or complete - start >= _SEARCH_SAMPLES:
            yield start, sums[:, start - origin : complete - origin]
            # What is kept overlaps the last stretch, and gives a short final one its noise level.
            keep = complete - _SEARCH_SAMPLES // 4
            origin, sums = keep, sums[:, keep - origin :]


def _standardised(block: np.ndarray) -> np.ndarray:
    """Each channel at zero mean and unit variance, stacked on whether each sample counts."""
    terms = np.zeros((2, *block.shape), np.float32)
    values, valid = terms
    valid[:] = finite = np.isfinite(block)
    np.copyto(values, block, where=finite)
    count = valid.sum(axis=1, keepdims=True)
    values -= np.nan_to_num(values.sum(axis=1, keepdims=True, dtype=float) / count)
    values *= valid
    spread = np.sqrt(np.einsum("cn,cn->c", values, values)[:, None] / count)
    live = np.isfinite(spread) & (spread > 0)
    values /= np.where(live, spread, 1)
    terms[:, ~live[:, 0]] = 0
    return terms


def _cut_out(
    recording: Recording, lags: np.ndarray, first: int, shape: tuple[int, ...]
) -> np.ndarray:
    values, end = np.full(shape, np.nan, np.float32), first + shape[-1]
    for low, block in recording.blocks(first, end + int(lags.max()), stokes=True):
        starts = np.maximum(first + lags, low)
        stops = np.minimum(end + lags, low + block.shape[-1])
        for k in np.flatnonzero(stops > starts):
            origin = first + lags[k]
            part = block[..., k, starts[k] - low : stops[k] - low]
            values[..., k, starts[k] - origin : stops[k] - origin] = part
    values[np.isinf(values)] = np.nan
    return values
