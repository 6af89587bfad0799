"""What fold-mode and search-mode PSRFITS share: channels, scales, products and the start time."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path

import numpy as np

from pulsemorph.errors import FormatError
from pulsemorph.io.common.base import MAX_CHANNELS, Options, checked_count, whole_rows
from pulsemorph.io.common.polarisation import (
    intensity_planes,
    require_four,
    stokes_matrix,
    tested_planes,
)
from pulsemorph.io.folded.archive import even_channels, known_frequencies
from pulsemorph.io.formats.psrfits.fits import Hdu, read_hdus
from pulsemorph.spectra.contract import SECONDS_PER_DAY

SEARCH_MODES = ("SEARCH", "SRCH")


@dataclass(frozen=True)
class Psrfits:
    """A PSRFITS file's headers. `planes` products add up to intensity."""

    hdus: dict[str, Hdu]
    primary: Hdu
    table: Hdu
    rows: int
    npol: int
    planes: int
    freq: np.ndarray
    channel_width: float | None
    start: Fraction
    attrs: dict[str, str]
    assumed: list[str]
    to_stokes: np.ndarray | None = None

    def with_products(self, sample: Callable[[], np.ndarray], options: Options) -> "Psrfits":
        """After testing their label on a `sample` of the data (product, channel, sample)."""
        path, assumed = self.table.path, self.assumed
        planes = tested_planes(path, self.planes, self.npol, sample, options, assumed)
        if not options.get("stokes"):
            return replace(self, planes=planes)
        require_four(self.npol)
        matrix = stokes_matrix(planes, self.primary.text("FD_POLN"), assumed)
        return replace(self, planes=planes, to_stokes=matrix)

    def weights(self, row: int) -> np.ndarray:
        if "DAT_WTS" not in self.table.columns:
            return np.ones(self.freq.size)
        return self._per_channel("DAT_WTS", row)[0]

    def scaling(self, row: int) -> tuple[np.ndarray, np.ndarray]:
        """Scales and offsets over (product, channel)."""
        scales, offsets = self._per_channel("DAT_SCL", row), self._per_channel("DAT_OFFS", row)
        return np.where(scales == 0, np.float32(1), scales), offsets

    def _per_channel(self, name: str, row: int) -> np.ndarray:
        shape = (self.npol, self.freq.size)
        if name not in self.table.columns:
            return np.zeros(shape, np.float32)
        cell = self.table.cell(name, row).astype(np.float32)
        if cell.size not in (shape[1], shape[0] * shape[1]):
            raise FormatError(
                f"{name} has {cell.size} values for {shape[1]} channels and {shape[0]} products. "
                "Repair the SUBINT header."
            )
        return np.broadcast_to(cell.reshape(-1, shape[1]), shape)


def observing_mode(head: bytes) -> str | None:
    """OBS_MODE from a file's first bytes, or None if it is not PSRFITS."""
    if not head.startswith(b"SIMPLE  ="):
        return None
    if mode := re.search(rb"OBS_MODE= *' *(\w*)", head):
        return mode[1].decode().upper()
    return "" if b"PSRFITS" in head else None


def open_psrfits(path: Path, options: Options) -> Psrfits:
    hdus = read_hdus(path)
    if "SUBINT" not in hdus or "DATA" not in hdus["SUBINT"].columns:
        raise FormatError(
            "has no SUBINT table with a DATA column, so it is cut off or holds no observation. "
            "Copy it again."
        )
    primary, table = hdus["PRIMARY"], hdus["SUBINT"]
    rows = whole_rows(path, table.start, table.row_bytes, table.rows)
    nchan = checked_count(
        "NCHAN", table.number("NCHAN") or primary.number("OBSNCHAN"), MAX_CHANNELS
    )
    npol = checked_count("NPOL", table.number("NPOL"), 4)
    assumed: list[str] = []
    planes = intensity_planes(npol, table.text("POL_TYPE"), options.get("polarisation"), assumed)
    freq, width = _channels(primary, table, nchan, assumed)
    cards = {"source": "SRC_NAME", "telescope": "TELESCOP", "ra": "RA", "dec": "DEC"}
    attrs = {name: primary.text(card) for name, card in cards.items()}
    start = _start(primary)
    return Psrfits(hdus, primary, table, rows, npol, planes, freq, width, start, attrs, assumed)


def _channels(
    primary: Hdu, table: Hdu, nchan: int, assumed: list[str]
) -> tuple[np.ndarray, float | None]:
    """SUBINT describes the data as they are now, so it wins over the primary header."""
    width = table.number("CHAN_BW") or (primary.number("OBSBW") or 0) / nchan
    centre = table.number("REFFREQ") or primary.number("OBSFREQ") or np.nan
    stored = table.cell("DAT_FREQ", 0) if "DAT_FREQ" in table.columns else np.zeros(nchan)
    if stored.size != nchan:
        raise FormatError(f"DAT_FREQ has {stored.size} values, but NCHAN is {nchan}. Repair it.")
    known = np.flatnonzero(stored > 0)
    grid = even_channels(centre, width, nchan)
    if 1 < known.size < nchan:
        grid = np.polyval(np.polyfit(known, stored[known].astype(float), 1), np.arange(nchan))
    if known.size > 1:
        step = float(np.median(np.abs(np.diff(stored[known]) / np.diff(known))))
        # Centroids of wide channels are uneven, and a band may have been thinned out.
        if abs(width) > 1.5 * step:
            assumed.append(f"Channels are {step:g} MHz wide, as DAT_FREQ has it, not {width:g}.")
            width = step
    freq = known_frequencies(stored, grid)
    if known.size < nchan:
        if not np.all(freq > 0) or np.unique(freq).size < nchan:
            raise FormatError("has neither DAT_FREQ nor OBSFREQ and CHAN_BW. Add them.")
        assumed.append("Channels without a DAT_FREQ lie evenly across the band.")
    return freq, abs(width) or None


def _start(primary: Hdu) -> Fraction:
    day, second = primary.number("STT_IMJD"), primary.number("STT_SMJD")
    if day is None or second is None:
        raise FormatError("has no start time. Set STT_IMJD and STT_SMJD in its primary header.")
    seconds = Fraction(second) + Fraction(primary.number("STT_OFFS") or 0)
    return Fraction(day) + seconds / SECONDS_PER_DAY
