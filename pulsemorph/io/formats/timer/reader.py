"""Timer archives, which CHIME/Pulsar writes."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np

from pulsemorph.errors import FormatError
from pulsemorph.io.common.base import (
    MAX_CHANNELS,
    Format,
    Options,
    checked_count,
    printable,
    read_array,
    warn,
    whole_rows,
)
from pulsemorph.io.common.polarisation import (
    Polarimetry,
    intensity_planes,
    require_four,
    stokes_matrix,
    tested_planes,
)
from pulsemorph.io.common.sky import position_attrs
from pulsemorph.io.folded.archive import (
    ARCHIVE_OPTIONS,
    Archive,
    Row,
    even_channels,
    known_frequencies,
    polarised_planes,
    total_intensity,
)
from pulsemorph.io.folded.predictors import Predictor, parse_predictor
from pulsemorph.io.folded.spectrum import open_archive
from pulsemorph.io.formats.timer import layout

_PULSAR = 0
_CALIBRATORS = {1: "CAL", 2: "SCAL", 20: "HYDRA", 21: "NHYDRA", 22: "SHYDRA"}
_CALIBRATORS |= {30: "FLUX_ON", 31: "FLUX_OFF"}


@dataclass(frozen=True)
class _Rows:
    """The sub-integrations. Old files have one scale a row, and no weights or frequencies."""

    path: Path
    order: str
    start: int
    npol: int
    planes: int
    nbin: int
    grid: np.ndarray
    weighted: bool
    to_stokes: np.ndarray | None = None

    @cached_property
    def preamble(self) -> int:
        floats = layout.bandpass_values(self.grid.size, self.npol) if self.weighted else 2
        return layout.ROW_HEADER.itemsize + 4 * floats

    @cached_property
    def size(self) -> int:
        per_profile = layout.profile_record(0).itemsize * self.weighted + 2 * self.nbin
        return self.preamble + self.npol * self.grid.size * per_profile

    def header(self, index: int) -> np.ndarray:
        return self._read(index, 0, layout.ROW_HEADER, 1)

    def freq(self, candidates: np.ndarray) -> np.ndarray:
        """The frequencies of the first of these rows whose records are intact."""
        if not self.weighted:
            return self.grid
        for index in candidates.tolist():
            profiles = self._profiles(index, 1)[0]
            intact = profiles["nbin"] == self.nbin
            if intact.mean() > 0.5:
                return known_frequencies(np.where(intact, profiles["freq"], 0), self.grid)
        raise FormatError("its profiles are not where its header puts them. Copy it again.")

    def row(self, index: int) -> Row:
        planes = self.planes if self.to_stokes is None else 4
        counts, scales, offsets, freq, weights = self.stored(index, planes)
        values = total_intensity(*(each[: self.planes] for each in (counts, scales, offsets)))
        if self.to_stokes is None:
            return Row(values, freq, weights)
        polarised = polarised_planes(counts, scales, offsets, self.to_stokes)
        return Row(values, freq, weights, polarised=polarised)

    def stored(self, index: int, planes: int) -> tuple[np.ndarray, ...]:
        """The leading products' counts, scales and offsets, and the frequencies and weights."""
        if not self.weighted:
            scaling = self._read(index, layout.ROW_HEADER.itemsize, np.dtype("f4"), 2)
            shape = (planes, self.grid.size, self.nbin)
            counts = self._read(index, self.preamble, np.dtype("u2"), math.prod(shape))
            scales, offsets = (np.full(shape[:2], each) for each in scaling)
            return counts.reshape(shape), scales, offsets, self.grid, np.ones(self.grid.size)
        profiles = self._profiles(index, planes)
        # A record that misstates its own length is junk throughout.
        intact = np.all(profiles["nbin"] == self.nbin, axis=0)
        freq, weights = (np.where(intact, profiles[name][0], 0) for name in ("freq", "weight"))
        return profiles["counts"], 1 / profiles["scale"], profiles["offset"], freq, weights

    def _profiles(self, index: int, planes: int) -> np.ndarray:
        record = layout.profile_record(self.nbin)
        profiles = self._read(index, self.preamble, record, planes * self.grid.size)
        return profiles.reshape(planes, -1)

    def _read(self, index: int, offset: int, dtype: np.dtype, count: int) -> np.ndarray:
        position = self.start + index * self.size + offset
        return read_array(self.path, position, _ordered(dtype, self.order), count)


@lru_cache
def _ordered(dtype: np.dtype, order: str) -> np.dtype:
    return dtype.newbyteorder(">" if order == ">" else "<")


def _byte_order(head: bytes) -> str | None:
    """Timer has no signature, so the order is the one in which the header makes sense."""
    padded = head[: layout.HEADER.itemsize].ljust(layout.HEADER.itemsize, b"\0")
    for order in "><":
        header = np.frombuffer(padded, _ordered(layout.HEADER, order))[0]
        if (
            2000 <= header["mjd"] <= 500_000
            and 0 <= header["fraction"] <= 1
            and min(header["nbin"], header["nchan"]) > 0
            and 0 < header["centre_freq"] < 1e7
        ):
            return order
    return None


def read_archive(path: Path, options: Options) -> Archive:
    head = read_array(path, 0, "u1", layout.HEADER.itemsize).tobytes()
    order = _byte_order(head)
    if order is None:
        raise FormatError("has no Timer header. Leave out engine=.")
    header = np.frombuffer(head, _ordered(layout.HEADER, order))[0]
    if header["mode"] not in layout.MODES:
        raise FormatError(f"has the unknown correlator mode {header['mode']}. Copy it again.")
    npol, products = layout.MODES[header["mode"]]
    nchan, nbin = (
        checked_count("nchan", header["nchan"], MAX_CHANNELS),
        checked_count("nbin", header["nbin"]),
    )
    assumed: list[str] = []
    planes = intensity_planes(npol, products, options.get("polarisation"), assumed)
    start, predictor_text, ephemeris = _text_blocks(path, header)
    width = float(header["bandwidth"]) / nchan
    grid = even_channels(float(header["centre_freq"]), width, nchan)
    rows = _Rows(path, order, start, npol, planes, nbin, grid, bool(header["weighted"]))
    count = whole_rows(path, start, rows.size, int(header["nsub"]))
    heads, sound = _row_headers(rows, count)

    def sample() -> np.ndarray:
        counts, scales, offsets, *_ = rows.stored(count // 2, 4)
        return np.asarray(counts * scales[..., None] + offsets[..., None])

    planes, to_stokes = tested_planes(path, planes, npol, sample, options, assumed), None
    if options.get("stokes"):
        require_four(npol)
        to_stokes = stokes_matrix(planes, layout.BASES.get(header["basis"], ""), assumed)
    rows = replace(rows, planes=planes, to_stokes=to_stokes)

    def read_row(index: int) -> Row:
        row = rows.row(index)
        return row if sound[index] else replace(row, freq=archive.freq, weights=np.zeros(nchan))

    # Rows have had durations of their own since version 1.1.
    durations = np.where(heads["version"] < 1.05, header["duration"], heads["duration"])
    archive: Archive = Archive(
        path=path,
        read_row=read_row,
        freq=rows.freq(np.flatnonzero(sound)),
        nbin=nbin,
        epochs=[int(row["mjd"]) + Fraction(float(row["fraction"])) for row in heads],
        periods=heads["period"].astype(float),
        durations=np.where(sound, durations, 0),
        dm=float(header["dm"]),
        dedispersed=bool(header["corrected"] & layout.DEDISPERSED),
        centre_freq=float(header["centre_freq"]),
        channel_width=abs(width),
        predictor=_predictor(predictor_text, assumed),
        attrs=_attrs(header) | {"ephemeris": ephemeris},
        assumed=assumed,
        polarimetry=None if to_stokes is None else _polarimetry(header),
    )
    return archive


def _polarimetry(header: np.void) -> Polarimetry:
    rm = float(header["rm"]) if np.isfinite(header["rm"]) else 0.0
    attrs = {
        "polarisation_calibrated": int(bool(header["calibrated"] & layout.CALIBRATED)),
        "parallactic_corrected": int(bool(header["corrected"] & layout.PARALLACTIC_CORRECTED)),
    }
    return Polarimetry(rm, rm * bool(header["corrected"] & layout.FARADAY_CORRECTED), attrs=attrs)


def _row_headers(rows: _Rows, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Each row's header, and whether it makes sense. One that does not borrows a neighbour's."""
    heads = np.concatenate([rows.header(index) for index in range(count)])
    days = heads["mjd"] + heads["fraction"]
    sound = (days > 2000) & (days < 500_000) & (heads["period"] > 0) & (heads["period"] < 1e6)
    if not sound.any():
        raise FormatError("has no sub-integration with a date and a period. Copy it again.")
    if not sound.all():
        lost = ", ".join(map(str, np.flatnonzero(~sound)))
        warn(rows.path, f"these sub-integrations have damaged headers and are masked: {lost}.")
    good = np.flatnonzero(sound)
    return heads[good[np.searchsorted(good, np.arange(count)).clip(max=good.size - 1)]], sound


def _text_blocks(path: Path, header: np.void) -> tuple[int, str, str]:
    """Where the rows start, and the predictor and ephemeris that lie before them."""
    position = layout.HEADER.itemsize
    if printable(header["backend"]) in ("baseband", "scint"):
        position += int(header["backend_bytes"])
    texts = []
    for name in ("predictor_bytes", "ephemeris_bytes"):
        size = max(int(header[name]), 0) if header["obstype"] == _PULSAR else 0
        texts.append(printable(read_array(path, position, "u1", size).tobytes()))
        position += size
    return position, texts[0], texts[1]


def _predictor(text: str, assumed: list[str]) -> Predictor | None:
    """Each row has its own period and epoch, so the file is usable without its predictor."""
    try:
        return parse_predictor(text) if text else None
    except FormatError:
        assumed.append("The sub-integrations are in phase; the predictor cannot be read.")
        return None


def _attrs(header: np.void) -> dict[str, str]:
    attrs = {name: printable(header[name]) for name in ("source", "telescope")}
    attrs["calibrator"] = _CALIBRATORS.get(int(header["obstype"]), "")
    if printable(header["coord_type"]) != "05":
        return attrs
    return attrs | position_attrs(math.degrees(header["ra"]) / 15, math.degrees(header["dec"]))


FORMAT = Format(
    "timer",
    lambda path, head: _byte_order(head) is not None,
    ARCHIVE_OPTIONS | {"stokes"},
    lambda path, options: open_archive(read_archive(path, options), options),
)
