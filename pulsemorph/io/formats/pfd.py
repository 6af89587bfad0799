"""The folded sub-bands, time series or events that PRESTO's prepfold writes."""

import math
import re
import struct
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

import numpy as np
from numpy.polynomial import Polynomial

from pulsemorph.errors import FormatError
from pulsemorph.io.common.base import (
    MAX_CHANNELS,
    Format,
    OpenedFile,
    Options,
    check_size,
    checked_count,
    printable,
    read_array,
    require_bytes,
)
from pulsemorph.io.common.channels import given_frequencies
from pulsemorph.io.common.sky import from_sexagesimal, position_attrs
from pulsemorph.io.common.smearing import Smearing
from pulsemorph.io.folded.archive import ARCHIVE_OPTIONS, Archive, Row
from pulsemorph.io.folded.spectrum import open_archive
from pulsemorph.spectra.contract import SECONDS_PER_DAY
from pulsemorph.spectra.dispersion import dispersion_delay

_COUNTS = 12
_MAX_STRING = 4096
_POSITION_BYTES = 16
_NOMINAL_MHZ = 1000.0
_STATISTICS = 7  # for each profile; the first is the number of samples that were folded
# prepfold tells by these suffixes that it folds the output of prepsubband or prepdata.
_DEDISPERSED_INPUT = re.compile(r"\.(sub\d+|s?dat)$")
_SPIN = [("flag", "f4"), ("padding", "V4"), ("terms", "f8", 3)]
_SETUP = np.dtype(
    [
        ("sample_time", "f8"),
        ("part_of_file", "f8", 2),
        ("topocentric_start", "f8"),
        ("barycentric_start", "f8"),
        ("recession", "f8"),  # v / c
        ("lowest_freq", "f8"),
        ("channel_width", "f8"),
        ("best_dm", "f8"),
        ("topocentric", _SPIN),  # the best period, and its derivatives
        ("barycentric", _SPIN),
        ("fold", _SPIN),  # the folding frequency and its derivatives; flagged if barycentric
        ("orbit", "f8", 7),
    ]
)


@dataclass
class _Cursor:
    path: Path
    order: str
    position: int = 0

    def take(self, dtype: str | np.dtype, count: int = 1) -> np.ndarray:
        ordered = np.dtype(dtype).newbyteorder(">" if self.order == ">" else "<")
        items = read_array(self.path, self.position, ordered, count)
        self.position += items.nbytes
        return items

    def text(self) -> str:
        length = int(self.take("i4")[0])
        if not 0 <= length <= _MAX_STRING:
            raise FormatError(f"its header is damaged at byte {self.position - 4}. Copy it again.")
        return printable(self.take("u1", length).tobytes())


def _byte_order(head: bytes) -> str | None:
    """There is no signature, but twelve counts are followed by the name of the folded file."""
    for order in "<>":
        *counts, length = struct.unpack_from(f"{order}{_COUNTS + 1}i", head.ljust(64, b"\0"))
        name = head[4 * (_COUNTS + 1) :][:length]
        if (
            min(counts[1:6]) > 0 <= counts[0]
            and 0 < length <= _MAX_STRING
            and name
            and min(name) >= ord(" ")
        ):
            trial_steps = counts[7:]
            if all(0 <= step < 2**16 for step in trial_steps):
                return order
    return None


def _open(path: Path, options: Options) -> OpenedFile:
    with path.open("rb") as file:
        order = _byte_order(file.read(_MAX_STRING))
    if order is None:
        raise FormatError("has no prepfold header. Leave out engine=.")
    cursor = _Cursor(path, order)
    ndm, nperiod, nrate, nband, npart, nbin, nchan = cursor.take("i4", _COUNTS)[:7].tolist()
    checked_count("nsub", nband, MAX_CHANNELS)
    folded_file = cursor.text()
    attrs = _attrs(cursor)
    setup = cursor.take(_SETUP)[0]
    trial_dms = cursor.take("f8", ndm)
    first_profile = cursor.position + 8 * (nperiod + nrate)
    cursor.position = first_profile + 8 * npart * nband * nbin
    require_bytes(cursor.position, path.stat().st_size)
    check_size((nband, nbin))
    samples = cursor.take("f8", npart * nband * _STATISTICS)[::_STATISTICS].reshape(npart, nband)

    assumed: list[str] = []
    start = float(setup["topocentric_start"])
    known_start = Fraction(start) if 0 < start < 1e6 else None
    joined = max(nchan // nband, 1)
    width = float(setup["channel_width"])
    tops = setup["lowest_freq"] + (np.arange(1, nband + 1) * joined - 1) * width
    freq = tops - (joined - 1) / 2 * width
    if is_series := nchan == nband == 1:
        freq, tops, width = _band_of_series(setup, options, assumed)
        # A time series is aligned to the top of its band, which only the caller can know.
        known_start = known_start if "freq" in options else None
    elif "freq" in options:
        raise FormatError("holds its own frequencies. Leave out freq=.")
    if not np.all(freq > 0):
        raise FormatError("has no radio frequencies. Fold a filterbank or PSRFITS file.")
    # prepfold takes its delays at barycentric frequencies.
    dm, inner_dm = (
        np.array([setup["best_dm"], _folding_dm(trial_dms, setup)]) / (1 + setup["recession"]) ** 2
    )
    # The channels of a sub-band are aligned to its highest, not to its centre.
    to_top = dispersion_delay(inner_dm, freq, tops)
    backend_dm = float(inner_dm) if _DEDISPERSED_INPUT.search(folded_file) else 0.0
    smearing = Smearing(backend_dm, averagings=((float(inner_dm), joined),) * (joined > 1))
    if are_events := is_series and not _DEDISPERSED_INPUT.search(folded_file):
        # A part with few events, or none, is no worse than the others.
        options = {**options, "clean": False, "by_noise": False}
    durations = samples.max(axis=1) * setup["sample_time"]
    middles = np.cumsum(durations) - durations / 2
    periods, ahead = _spin(setup, middles)

    def read_row(index: int) -> Row:
        at_row = _Cursor(path, order, first_profile + 8 * index * nband * nbin)
        sums = at_row.take("f8", nband * nbin).reshape(nband, nbin)
        weights = np.where(are_events | (np.ptp(sums, axis=1) > 0), samples[index], 0)
        means = sums * (nbin / np.maximum(samples[index], 1))[:, None]
        return Row(means.astype(np.float32), freq, weights, to_top + ahead[index] * periods[index])

    if known_start:
        assumed.append(
            "Phase 0 is at the start of the fold, as it is without prepfold's -absphase."
        )
    archive = Archive(
        path=path,
        read_row=read_row,
        freq=freq,
        nbin=nbin,
        epochs=[(known_start or 0) + Fraction(t) / SECONDS_PER_DAY for t in middles.tolist()],
        periods=periods,
        durations=durations,
        dm=float(dm),
        dedispersed=False,
        centre_freq=float(tops[-1]),
        channel_width=abs(width) * joined,
        smearing=Smearing(float(dm), stated=True) if is_series else smearing,
        rows_dated=False,
        start=known_start,
        attrs=attrs,
        assumed=assumed,
    )
    return open_archive(archive, options)


def _band_of_series(
    setup: np.void, options: Options, assumed: list[str]
) -> tuple[np.ndarray, np.ndarray, float]:
    """The centre, the highest channel and the width of a folded time series, or of events."""
    width = float(setup["channel_width"])
    if "freq" in options:
        low, high = np.sort(given_frequencies(options["freq"], 2))
        return np.array([(low + high) / 2]), np.array([high]), high - low + abs(width)
    if setup["lowest_freq"] > 0:
        freq = np.array([float(setup["lowest_freq"])])
        assumed.append(
            f"The time series is at {freq[0]:g} MHz, its lowest channel, and has no date, since "
            "the file does not give its band (set freq=)."
        )
    else:
        freq = np.array([_NOMINAL_MHZ])
        assumed.append(f"The events have no radio frequency, so {freq[0]:g} MHz stands in for one.")
    return freq, freq, width


def _attrs(cursor: _Cursor) -> dict[str, str]:
    candidate, telescope, _plot = (cursor.text() for _ in range(3))
    attrs = {"source": candidate.removeprefix("PSR_"), "telescope": telescope}
    ra, dec = (printable(cursor.take("u1", _POSITION_BYTES).tobytes()) for _ in range(2))
    if ":" in ra and ":" in dec:
        return attrs | position_attrs(from_sexagesimal(ra), from_sexagesimal(dec))
    if ra != "Unknown":
        # The oldest files hold no position.
        cursor.position -= 2 * _POSITION_BYTES
    return attrs


def _folding_dm(trial_dms: np.ndarray, setup: np.void) -> float:
    """The trials are centred on it, unless that would take them below 0."""
    centred = trial_dms.size > 1 and 0 < trial_dms[0] < math.inf
    return float(trial_dms[trial_dms.size // 2] if centred else setup["best_dm"])


def _spin(setup: np.void, seconds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The period at the telescope, and the turns by which the pulsar has run ahead of the fold.

    prepfold searches for a better period, but stores the profiles as they were first folded.
    """
    barycentric = setup["fold"]["flag"] == 1
    folded = setup["fold"]["terms"].astype(float)
    period, rate, second_rate = setup["barycentric" if barycentric else "topocentric"]["terms"]
    change = np.zeros(3)
    if period > 0:
        best = [1 / period, -rate / period**2, 2 * rate**2 / period**3 - second_rate / period**2]
        change = (best - folded) * [1, 1, second_rate != 0]
    periods = 1 / Polynomial(folded / [1, 1, 2])(seconds)
    ahead = Polynomial([0, *change / [1, 2, 6]])(seconds)
    return periods * (1 + setup["recession"] * barycentric), ahead


FORMAT = Format(
    "pfd",
    lambda path, head: _byte_order(head) is not None,
    ARCHIVE_OPTIONS - {"polarisation"} | {"freq"},
    _open,
)
