"""Search-mode PSRFITS."""

from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from pathlib import Path

import numpy as np

from pulsemorph.errors import FormatError
from pulsemorph.io.common.base import Format, OpenedFile, Options, checked_count
from pulsemorph.io.common.polarisation import Polarimetry
from pulsemorph.io.formats.psrfits.common import SEARCH_MODES, Psrfits, observing_mode, open_psrfits
from pulsemorph.io.formats.psrfits.history import polarimetry
from pulsemorph.io.search_mode.recording import SEARCH_OPTIONS, Recording, open_recording, unpack
from pulsemorph.spectra.contract import SECONDS_PER_DAY

_PADDING_BLOCK, _TESTED = 1024, 256  # samples


@dataclass(frozen=True)
class _Samples:
    """The SUBINT table's samples. Rows can be missing, so row i is number `row_numbers[i]`."""

    file: Psrfits
    nbits: int
    per_row: int
    row_numbers: np.ndarray
    signed: tuple[int, ...] = ()  # the products that are signed, though the header does not say so

    def read(self, first: int, count: int, stokes: bool = False) -> np.ndarray:
        """Over (sample, channel), or with `stokes` over (sample, 4, channel)."""
        file = self.file
        values = np.full((count, *(4,) * stokes, file.freq.size), np.nan, np.float32)
        starts = self.row_numbers * self.per_row
        wanted = (starts < first + count) & (starts + self.per_row > first)
        for row in np.flatnonzero(wanted).tolist():
            low, high = max(first, starts[row]), min(first + count, starts[row] + self.per_row)
            scaled = self.scaled(row, low - starts[row], high - low, 4 if stokes else file.planes)
            total = file.to_stokes @ scaled if stokes else scaled.sum(axis=1)
            values[low - first : high - first] = np.where(file.weights(row) > 0, total, np.nan)
        return values

    def scaled(self, row: int, first: int, count: int, planes: int) -> np.ndarray:
        """The leading products, over (sample, product, channel)."""
        stored = self.stored(row, first, count)[:, :planes]
        counts = stored - np.float32(self.file.table.number("ZERO_OFF") or 0)
        for plane in (plane for plane in self.signed if plane < planes):
            counts[:, plane] = stored[:, plane].view(np.int8)
        scales, offsets = (part[:planes] for part in self.file.scaling(row))
        return np.asarray(counts * scales + offsets)

    def stored(self, row: int, first: int, count: int) -> np.ndarray:
        """Unscaled (sample, product, channel)."""
        file = self.file
        items = file.table.columns["DATA"].count // self.per_row
        raw = file.table.cell("DATA", row, count * items, first * items)
        if self.nbits <= 8 and raw.dtype == np.uint8:
            signed = file.table.number("SIGNINT") == 1
            raw = unpack(raw, self.nbits, signed=signed, high_first=True)
        return raw.reshape(count, file.npol, file.freq.size)

    def with_products(self, options: Options) -> "_Samples":
        """Some backends store the products that can be negative as signed bytes.

        Read as unsigned, those would jump across their whole range.
        """
        row, count, samples = (self.file.rows - 1) // 2, min(self.per_row, _TESTED), self
        if self.file.npol == 4 and (raw := self.stored(row, 0, count)).dtype == np.uint8:
            unsigned, signed = (each.var(axis=0).sum(axis=1) for each in (raw, raw.view(np.int8)))
            planes = tuple(plane for plane in (1, 2, 3) if signed[plane] < unsigned[plane] / 2)
            samples = replace(self, signed=planes)
        file = self.file.with_products(
            lambda: samples.scaled(row, 0, count, 4).transpose(1, 2, 0), options
        )
        return replace(samples, file=file)

    def length(self) -> int:
        """The number of samples, without the zeros that pad the last row."""
        last, filled = self.file.rows - 1, self.per_row
        stated = self.file.table.number("NSTOT") or 0
        if 0 < stated - last * self.per_row <= self.per_row:
            filled = int(stated) - last * self.per_row
        else:
            while filled:
                count = min(filled, _PADDING_BLOCK)
                filled -= count
                if (used := np.flatnonzero(self.stored(last, filled, count).any(axis=(1, 2)))).size:
                    filled += int(used[-1]) + 1
                    break
        return int(self.row_numbers[-1]) * self.per_row + filled


def _open(path: Path, options: Options) -> OpenedFile:
    file = open_psrfits(path, options)
    table = file.table
    nbits = checked_count("NBITS", table.number("NBITS"), 32)
    per_row, step = checked_count("NSBLK", table.number("NSBLK")), table.number("TBIN") or 0.0
    column, bits = table.columns["DATA"], file.npol * file.freq.size * nbits
    item_bits = 8 * column.dtype.itemsize
    if item_bits != max(nbits, 8) or bits % 8 or column.count * item_bits != bits * per_row:
        raise FormatError(
            f"DATA has {column.count} items of {item_bits} bits, which does not fit NSBLK, NPOL, "
            "NCHAN and NBITS. Repair the SUBINT header."
        )
    if step <= 0:
        raise FormatError("has no sampling time. Set TBIN in the SUBINT header.")
    skipped, row_numbers = _row_times(file, per_row * step)
    samples = _Samples(file, nbits, per_row, row_numbers).with_products(options)
    dm_coherent = file.primary.number("CHAN_DM")
    recording = Recording(
        path=path,
        read=samples.read,
        nsample=samples.length(),
        sample_time=step,
        freq=file.freq,
        channel_width=file.channel_width,
        start=file.start + Fraction(skipped) / SECONDS_PER_DAY,
        attrs=file.attrs,
        assumed=file.assumed,
        dm=table.number("DM") or dm_coherent or 0.0,
        dm_coherent=dm_coherent,
        read_stokes=partial(samples.read, stokes=True) if options.get("stokes") else None,
        polarimetry=polarimetry(file) if options.get("stokes") else Polarimetry(),
    )
    return open_recording(recording, options)


def _row_times(file: Psrfits, row_time: float) -> tuple[float, np.ndarray]:
    """The seconds of the observation that lie in earlier files, and each row's place in this."""
    middles = file.table.scalars("OFFS_SUB", range(file.rows)) / row_time
    row_numbers = np.rint(middles - middles[0])
    if not np.all(np.diff(row_numbers) > 0):
        row_numbers = np.arange(file.rows)
        file.assumed.append("The rows follow without gaps, as OFFS_SUB does not rise.")
    if not row_numbers[-1] < 10 * file.rows:
        raise FormatError("OFFS_SUB says that most of its rows are missing. Repair it or TBIN.")
    earlier = file.table.number("NSUBOFFS") or max(np.floor(middles[0] + 0.25), 0)
    return float(earlier * row_time), row_numbers.astype(int)


FORMAT = Format(
    "psrfits-search",
    lambda path, head: observing_mode(head) in SEARCH_MODES,
    SEARCH_OPTIONS | {"polarisation", "stokes"},
    _open,
)
