"""Cleaning while reading: bad channels in each sub-integration, and corrupt sub-integrations."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.fft

from pulsemorph.io.folded.archive import Row
from pulsemorph.spectra.masking.cleaning import find_bad_channels
from pulsemorph.spectra.resampling.shifting import rotate_in_place

_PROBES = 5
# At equal weight, a row this much noisier adds as much variance as nine good ones.
_NOISE_LIMIT = 3.0
_UNDISPERSED_LIMIT = 10.0


class SubintCleaner:
    """Judges the rows of one archive against a few from its middle, and keeps the account."""

    def __init__(self, read_row: Callable[[int], Row], count: int) -> None:
        self.dropped: list[int] = []
        self._lines: list[str] = []
        self._masked: Counter[str] = Counter()
        self._seen = 0
        self._noise: np.ndarray | None = None
        self._undispersed = np.inf
        # The ends are the likeliest to be corrupt. Of two rows, neither can judge the other.
        if count > 2:
            probes = map(read_row, np.unique(np.linspace(1, count - 2, _PROBES).astype(int)))
            noise, power = zip(*map(_noise_and_shared_power, probes), strict=True)
            self._noise = _lower_median(np.array(noise))
            self._undispersed = float(np.fmax(_lower_median(np.array(power)), 1))

    def cleaned(self, index: int, row: Row, shifts: np.ndarray, harmonics: np.ndarray) -> Row:
        """`row` moved earlier by `shifts`, with no weight on what is bad.

        Its values are overwritten, and their `rfft` is put in `harmonics`.
        """
        values, weights = row.values, row.weights.copy()
        is_judged = self._noise is not None and weights.any()
        as_stored = _noise_and_shared_power(row) if is_judged else None
        if shifts.any():
            for plane in (*(() if row.polarised is None else row.polarised), values):
                rotate_in_place(plane, shifts, harmonics)
        else:
            harmonics[:] = scipy.fft.rfft(values)
        if as_stored and (fault := self._fault(*as_stored, values)):
            self.dropped.append(index)
            self._lines.append(f"sub-integration {index} dropped: {fault}")
            weights[:] = 0
        elif weights.any():
            self._seen += int(np.count_nonzero(weights))
            # A channel with no weight holds zeros, so it is passed over as dead.
            found = find_bad_channels(values, row.freq, harmonics=harmonics)
            for reason, bad in found.items():
                self._masked[reason] += int(np.count_nonzero(weights[bad]))
                weights[bad] = 0
        return replace(row, weights=weights, harmonics=harmonics)

    def report(self) -> str:
        counts = [
            f"{reason}: {count} of {self._seen} channel profiles, before summing"
            for reason, count in self._masked.items()
            if count
        ]
        return "\n".join(self._lines + counts)

    def _fault(self, noise: np.ndarray, power: float, dedispersed: np.ndarray) -> str | None:
        assert self._noise is not None
        if np.isnan(noise).all() and not np.isnan(self._noise).all():
            return "it is mostly constant"
        if (ratio := _lower_median(noise / self._noise)) > _NOISE_LIMIT:
            return f"{ratio:.3g} times the usual noise"
        # A bright pulse also raises the band's power, but dedispersion then raises it further.
        if power > _UNDISPERSED_LIMIT * self._undispersed and power > 2 * _shared_power(
            dedispersed, _spread(dedispersed)
        ):
            return "an undispersed signal fills the band"
        return None


def _spread(values: np.ndarray) -> np.ndarray:
    """A noise level from differences between bins, which a pulse hardly raises; NaN if none."""
    from pulsemorph.io.folded.kernels import median_steps

    spread = np.empty(len(values), np.float32)
    median_steps(values, np.full(values.shape[1], 2**31 - 1, np.int32), spread.view(np.int32))
    return np.where(spread > 0, spread, np.nan)


def _noise_and_shared_power(row: Row) -> tuple[np.ndarray, float]:
    """The noise is scaled to one weight, so that a short row whose weight says so is no outlier."""
    spread = _spread(row.values)
    return spread * np.sqrt(row.weights), _shared_power(row.values, spread)


def _shared_power(values: np.ndarray, spread: np.ndarray) -> float:
    """The variance of the sum over the band, which is about 1 for independent noise."""
    scale = np.where(spread > 0, 1 / spread, 0)
    return float(np.var(scale @ values) / np.float64(np.count_nonzero(scale)))


def _lower_median(values: np.ndarray) -> np.ndarray:
    """Along the first of one or two axes, ignoring NaN."""
    middle = np.maximum(np.count_nonzero(~np.isnan(values), axis=0) - 1, 0) // 2
    return np.asarray(np.sort(values, axis=0)[middle, *map(np.arange, values.shape[1:])])
