"""Recognising an observation that is in a track twice, even in another format or binning."""

import hashlib
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from pulsemorph.fitting.likelihood.placed import PlacedPulse
from pulsemorph.fitting.policy import POLICY
from pulsemorph.fitting.spectrum import Spectrum

_HARMONICS = 24
_SAME_TIME = 1e-3 / 86400
_RECENT = 32  # of the spectra of one date, with which another is compared


def signature(spectrum: Spectrum, pulse: PlacedPulse | None) -> dict[str, Any]:
    """What tells this spectrum from others: date, band, checksum, and a sketch of its noise."""
    bits = np.ascontiguousarray(spectrum.values, np.float32).view(np.uint32)
    sums = np.concatenate([bits.sum(axis=axis, dtype=np.uint32) for axis in (0, 1)])
    checksum = hashlib.sha256(sums.data).hexdigest()[:24]
    return {
        "date": spectrum.number("mjd"),
        "band": spectrum.grid.freq[[0, -1]].tolist(),
        "checksum": checksum,
        "sketch": [] if pulse is None else _sketch(pulse),
    }


def find_duplicates(signatures: Sequence[dict[str, Any] | None]) -> dict[int, int]:
    """The position of each duplicate, and of the first spectrum that it repeats.

    One date is not enough, since two telescopes can observe at once: the noise must agree too.
    Other bands are never duplicates, although a bright pulse leaves the same misfit in them.
    """
    repeats: dict[int, int] = {}
    by_checksum: dict[str, int] = {}
    by_time: dict[int, list[tuple[int, list[float], np.ndarray]]] = defaultdict(list)
    for position, each in enumerate(signatures):
        if each is None:
            continue
        if (first := by_checksum.setdefault(each["checksum"], position)) != position:
            repeats[position] = repeats.get(first, first)
        elif np.isfinite(each["date"]) and each["sketch"]:
            tick, sketch = int(each["date"] / _SAME_TIME), np.array(each["sketch"])
            band = each.get("band", [0, np.inf])
            near = (earlier for step in (-1, 0, 1) for earlier in by_time[tick + step][-_RECENT:])
            if alike := [
                other
                for other, its_band, theirs in near
                if POLICY.bands_overlap(band, its_band)
                and sketch @ theirs > POLICY.duplicate_correlation
            ]:
                repeats[position] = alike[0]
            else:
                by_time[tick].append((position, band, sketch))
    return repeats


def _sketch(pulse: PlacedPulse) -> list[float]:
    """The slow harmonics of the residuals, summed over the band with signs that cancel a misfit."""
    grid, noise = pulse.grid, pulse.data.noise_model.up_to(_HARMONICS)
    if pulse.data.spectrum.count < _HARMONICS:
        return []
    residual, model = (
        pulse.data.spectrum.values[:, :_HARMONICS].copy(),
        pulse.harmonics[:, :_HARMONICS],
    )
    residual[:, : model.shape[1]] -= model
    residual = noise.solve(residual * noise.scale)
    eighth = np.minimum(8 * (grid.freq - grid.freq[0]) // (np.ptp(grid.freq) or 1), 7).astype(int)
    signs = np.array([1, -1, -1, 1, -1, 1, 1, -1])[eighth]
    summed = (signs @ residual).view(float)
    return list(np.round(summed / (np.linalg.norm(summed) + 1e-300), 3).tolist())
