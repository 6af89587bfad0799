"""How one spectrum's pulse departs from its shape, and how wide it is, summed over the band."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.ndimage import uniform_filter1d

from pulsemorph.fitting.likelihood.placed import PlacedPulse
from pulsemorph.fitting.residuals.band_sums import band_sums
from pulsemorph.model.engines import fourier
from pulsemorph.model.profile import WIDTH_LEVELS, crossings, width_at, widths_of

_ON_PULSE = 0.05  # of the peak
_LEAST_OFF_PULSE = 0.25  # of the turn
_CLEAR_OF_NOISE = 5.0  # a level is crossed cleanly if it is this many times the noise
_POINTS_PER_HARMONIC = 16
_WINDOWS = 8
_OUTLYING = 10.0  # median deviations


@dataclass(frozen=True, eq=False)
class SummedProfile:
    """Harmonics from 1 of the band's weighted mean at unit gain. Phase 0 is the arrival."""

    model: np.ndarray
    residual: np.ndarray
    variance: np.ndarray  # of a real or imaginary part
    white: float  # the least that it can be
    _masks: dict[int, np.ndarray] = field(default_factory=dict)  # on the pulse, by size

    @classmethod
    def of(cls, pulse: PlacedPulse) -> Self:
        sums = band_sums(pulse)
        model, residual = sums.model.sum(axis=0), sums.residual.sum(axis=0)
        precision = sums.precision.sum(axis=0)
        white = 1 / (pulse.gains**2 @ (1 / pulse.data.noise_model.white) + 1e-300)
        return cls(model / precision, residual / precision, 1 / precision, float(white))

    def residual_profile(self, bins: int) -> np.ndarray:
        """As a fraction of the model's peak, in bins whose middle one is at the arrival."""
        most = (bins - 1) // 2
        left = _samples(self.residual[:most], bins)
        off = self._baseline(left)
        left -= left[off].mean() if off.any() else 0.0
        return np.roll(left / np.ptp(_samples(self.model, self._points)), bins // 2)

    def departure(self) -> float:
        """The rms difference from the model, less that of noise, over the model's rms."""
        count = self._harmonics_with_signal
        noise = 2 * self._noise.sum()
        excess = np.sum(np.abs(self.residual[:count]) ** 2) - noise
        return float(np.sqrt(max(excess, 0) / np.sum(np.abs(self.model) ** 2)))

    def variance_ratios(self) -> list[tuple[float, int, int, int]]:
        """Tests of the residuals, at several resolutions. Each is their variance over that of the
        noise, the degrees of freedom of the two, and the number of places that were tried.

        With few channels the noise model takes a changed shape for red noise. But noise fills the
        turn, so the pulse and the worst eighth of the turn are also compared with the rest of it.
        The noise model itself has its freedom given as 0.
        """
        whitened, tests = self.residual / np.sqrt(self.variance), []
        for count in sorted({min(4**n, len(whitened)) for n in range(2, 5)}):
            bins = 2 * count + 1
            power = _samples(whitened[:count], bins) ** 2 / (4 * count)
            tests.append((float(power.mean()), 2 * count, 0, 1))
            on, off, length = self._on_pulse(bins), self._off_pulse(bins), bins // _WINDOWS + 1
            if on.any():
                tests.append((float(power[on].mean()), int(on.sum()), 0, 1))
            sums = uniform_filter1d(power, length, mode="wrap")
            worst = (np.arange(bins) - np.argmax(sums) + length // 2) % bins < length
            for inside, outside, places in (on, off, 1), (worst, ~worst, 4 * _WINDOWS):
                if inside.any() and outside.any():
                    ratio = power[inside].mean() / max(power[outside].mean(), 1e-12)
                    tests.append((float(ratio), int(inside.sum()), int(outside.sum()), places))
        return tests

    def widths_with(self, pulse: PlacedPulse) -> dict[str, float]:
        """Of the scattered shape plus the residual, with their errors.

        They are taken at the reference frequency, or as near to it as the band reaches.
        """
        period, shape = pulse.grid.span, _at_reference(pulse)
        count, points = self._harmonics_with_signal, self._points
        model = _samples(shape[1 : points // 2], points) + shape[0].real
        left = _samples(self.residual[:count], points)
        off = self._baseline(left)
        baseline = off / max(off.sum(), 1)
        left -= left @ baseline
        variance = self._noise
        noise, expected = 2 * np.sqrt(variance.sum()), widths_of(model, period / points)
        values: dict[str, float] = {}
        for name, level in WIDTH_LEVELS.items():
            # Noise would cross a low level anywhere. So the response to a scaled-down residual
            # is measured, and scaled up again.
            share = min(1.0, min(level, 0.3) * model.max() / (_CLEAR_OF_NOISE * noise))
            profile = model + share * left
            change = width_at(profile, level) * period / points - expected[name]
            slopes = _width_slopes(profile, level) * period / points
            response = np.fft.rfft(slopes - slopes.sum() * baseline)[1 : count + 1]
            error = 2 * np.sqrt(np.abs(response) ** 2 @ variance)
            if level < 1:
                # A second peak that just reaches the level makes the width jump.
                step = 2 * share * noise / profile.max()
                wide, narrow = (np.ptp(crossings(profile, level + s)) for s in (-step, step))
                error = max(error, (wide - narrow) * period / points / (8 * share))
            values |= {name: expected[name] + change / share, f"{name}_err": float(error)}
        return values

    @cached_property
    def _points(self) -> int:
        wanted = _POINTS_PER_HARMONIC * min(2 * self._harmonics_with_signal, len(self.model))
        return 1 << max(wanted, 2 * len(self.model) + 2).bit_length()

    @cached_property
    def _harmonics_with_signal(self) -> int:
        """Beyond these, neither the model nor the residual stands above the noise."""
        beyond = np.cumsum((np.abs(self.model) ** 2 / self.variance)[::-1])
        gained = np.cumsum(np.abs(self.residual) ** 2 / self.variance - 5)
        return max(int(np.sum(beyond > 1)), int(np.argmax(gained)) + 1)

    @cached_property
    def _noise(self) -> np.ndarray:
        """The variance of the harmonics with signal; less if it is plainly less off the pulse."""
        count = self._harmonics_with_signal
        off, variance = self._off_pulse(2 * count + 1), self.variance[:count]
        if not off.any():
            return variance
        ratio = _samples(self.residual[:count], len(off))[off].var() / (4 * variance.sum())
        plainly_less = np.log(ratio + 1e-300) < -3 * np.sqrt(2 / off.sum())
        return np.maximum(variance * ratio, self.white) if plainly_less else variance

    def _baseline(self, residual: np.ndarray) -> np.ndarray:
        """The samples off the pulse, without those of any new component."""
        off = self._off_pulse(len(residual))
        if not off.any():
            return off
        away = np.abs(residual - np.median(residual[off]))
        return np.asarray(off & (away <= _OUTLYING * np.median(away[off])))

    def _on_pulse(self, bins: int) -> np.ndarray:
        if bins not in self._masks:
            taper = _taper(len(self.model), bins)
            profile = _samples(self.model[: len(taper)] * taper, bins)
            self._masks[bins] = profile > profile.min() + _ON_PULSE * np.ptp(profile)
        return self._masks[bins]

    def _off_pulse(self, bins: int) -> np.ndarray:
        """None of the bins, unless there are enough to measure a baseline."""
        off = ~self._on_pulse(bins)
        return off & (off.mean() >= _LEAST_OFF_PULSE)


def _at_reference(pulse: PlacedPulse) -> np.ndarray:
    """The harmonics from 0 of a rigid pulse at unit gain, unsmeared."""
    model, ends = pulse.model, pulse.grid.freq[[0, -1]]
    freq = np.array([min(max(model.ref_freq, ends[0]), ends[1])])
    # With finer bins, the shape has the harmonics that the data's own bins cannot hold.
    fine = replace(pulse.grid, freq=freq, samples=4 * pulse.grid.samples, step=pulse.grid.step / 4)
    shape = model.shape.profile(model, fine)
    omega = fourier.angular_frequencies(fine.span, shape.shape[1])
    scattered = shape[0] * model.screen.response(1j * omega * model.tau * model.tau_factor(freq[0]))
    return np.concatenate([model.shape.mean_at(freq), scattered])


def _taper(count: int, bins: int) -> np.ndarray:
    """Keeps a pulse that is cut to the harmonics of so few bins from ringing."""
    most = (bins - 1) // 2
    kept = np.arange(1, min(count, most) + 1)
    return np.cos(np.pi * kept / (2 * most + 2)) ** 2


def _samples(harmonics: np.ndarray, bins: int) -> np.ndarray:
    return np.fft.irfft(np.concatenate([[0], harmonics]), bins, norm="forward")


def _width_slopes(profile: np.ndarray, level: float) -> np.ndarray:
    """The change in a width, in samples, for a unit change in each sample."""
    slopes, top = np.zeros(len(profile)), int(np.argmax(profile))
    if level == 1:
        slopes += 1 / profile[top]
        slopes[top] -= profile.sum() / profile[top] ** 2
        return slopes
    for crossing in crossings(profile, level):
        before = int(np.floor(crossing)) % len(profile)
        steepness = abs(profile[(before + 1) % len(profile)] - profile[before]) + 1e-300
        slopes[round(crossing) % len(profile)] += 1 / steepness
        slopes[top] -= level / steepness
    return slopes
