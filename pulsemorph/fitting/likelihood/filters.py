"""What a likelihood prepares to match one kind of pulse against a spectrum's harmonics."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from pulsemorph.fitting.likelihood.weighted import WeightedHarmonics
from pulsemorph.model.engines import fourier, propagation
from pulsemorph.model.engines.dispatch import render
from pulsemorph.model.engines.fourier import Harmonics
from pulsemorph.model.engines.propagation import Path
from pulsemorph.model.grid import Grid, Sampling
from pulsemorph.model.laws import GAIN
from pulsemorph.model.metric import pulse_metric
from pulsemorph.model.pulse import PulseModel
from pulsemorph.model.shapes import GAUSSIAN

_HARMONICS_PER_WIDTH = 1.0  # in a turn. A Gaussian has fallen to 1e-5 at 0.76.
_ALIASED = 0.03  # of its mean: a component's harmonic at the Nyquist frequency
_WIDEST_CHANNEL = 0.1  # of its frequency
_STEP = 0.01  # for a derivative, in widths of the pulse


@dataclass(frozen=True, eq=False)
class Passband:
    """The harmonics that are fitted, and a rigid pulse's shape in them. No noise enters it."""

    grid: Grid
    model: PulseModel
    smearing: np.ndarray  # (channel, harmonic), at the model's DM
    profile: np.ndarray | None  # of a rigid pulse, before smearing and scattering

    @classmethod
    def of(cls, spectrum: Harmonics, model: PulseModel, most: int, like: Self | None) -> Self:
        """With at most so many harmonics, and with what still serves of an earlier one."""
        grid, profile = spectrum.grid, None
        if not model.rigid:
            count = _harmonics_needed(model, grid)
        elif like is not None and like.profile is not None and _same_shape(like.model, model):
            profile, count = like.profile, like.profile.shape[1]
        else:
            profile = model.shape.profile(model, grid)[:, : min(most, spectrum.count)]
            count = profile.shape[1]
        # A gap spreads the pulse over all harmonics.
        whole = spectrum.present is None and (grid.folded or model.rigid)
        count = min(count, spectrum.count) if whole else spectrum.count
        if (
            like is not None
            and like.smearing.shape[1] == count
            and spectrum.smears_alike(like.model.dm, model.dm)
        ):
            same = profile is like.profile and model.dm_change is like.model.dm_change
            return like if same else cls(grid, model.set(dm=like.model.dm), like.smearing, profile)
        return cls(grid, model, spectrum.smearing(model.dm, count), profile)

    @cached_property
    def smeared(self) -> np.ndarray:
        assert self.profile is not None
        smeared, count = np.zeros(self.smearing.shape, complex), self.profile.shape[1]
        np.multiply(self.profile, self.smearing[:, :count], out=smeared[:, :count])
        if change := self.model.dm_change:
            smeared *= change.response(fourier.angles_per_dm(self.grid, self.smearing.shape[1]))
        return smeared

    @cached_property
    def means(self) -> np.ndarray:
        """Of a rigid pulse's shape over the turn, in each channel."""
        return self.model.shape.mean_at(self.grid.freq)

    @cached_property
    def dm_change_fractions(self) -> np.ndarray:
        """See `DMChange.fractions`."""
        assert self.model.dm_change is not None
        angles = fourier.angles_per_dm(self.grid, self.smearing.shape[1])
        return self.model.dm_change.fractions(angles)


class ChannelSums(NamedTuple):
    """Sums over the harmonics in each channel, of a pulse u of unit norm and the data d.

    A delay changes u by −iω u, and a longer tail by f u, where f is the screen's `tail_slope`.
    """

    norm: np.ndarray  # of the pulse before it was made a unit
    overlap: np.ndarray  # u · d
    by_delay: np.ndarray  # (−iω u) · d
    by_tail: np.ndarray  # (f u) · d
    fading: np.ndarray  # (f u) · u
    sharpness: np.ndarray  # |ω u|²
    mixed: np.ndarray  # (−iω u) · (f u)
    tail_sharpness: np.ndarray  # |f u|²


class Filter:
    """A passband in the data's noise. What it calls scaled is divided by that noise."""

    def __init__(self, data: WeightedHarmonics, band: Passband, sampling: Sampling) -> None:
        self.data, self.band, self.sampling, self.grid = data, band, sampling, data.spectrum.grid
        self.count = band.smearing.shape[1]
        self.omega = fourier.angular_frequencies(self.grid.span, self.count)
        self.noise = data.noise_up_to(self.count)
        self._latest: tuple[object, Path, ChannelSums] | None = None

    def suits(self, model: PulseModel) -> bool:
        needed = 0.75 * min(_harmonics_needed(model, self.grid), self.data.spectrum.count)
        return model.rigid or self.count >= needed

    @cached_property
    def weighted_data(self) -> np.ndarray:
        """N⁻¹ times the scaled data."""
        return self.noise.solve(self.data.spectrum.values[:, : self.count] * self.noise.scale)

    @cached_property
    def products(self) -> tuple[np.ndarray, np.ndarray]:
        """A rigid shape's scaled power, and its conjugate times the weighted data."""
        from pulsemorph.model.engines.harmonic_kernels import fill_products

        shape = self.band.smeared
        power, cross = np.empty(shape.shape), np.empty_like(shape)
        fill_products(shape, self.data.variance, self.data.unshared, power, cross)
        return power, cross

    @cached_property
    def width(self) -> float:
        """The time in which a rigid pulse changes much before scattering; √2 σ for a Gaussian."""
        power = self.data.noise_model.signal_units**2 @ self.products[0] + 1e-300
        return float(np.sqrt(power.sum() / (power @ self.omega**2)))

    def sums(self, model: PulseModel) -> tuple[Path, ChannelSums]:
        """Of a rigid pulse. The latest are kept, since each stage starts where the last ended."""
        from pulsemorph.model.engines.harmonic_kernels import sum_channels

        key, latest = (model.theta.tobytes(), model.screen.name), self._latest
        if latest is None or latest[0] != key:
            path, omega = Path.of(model, self.grid), self.omega
            sums, table = np.empty((8, len(path.tau))), propagation.tabulated(path.screen)
            sum_channels(*self.products, omega, *path[:2], table, propagation.room_for(omega), sums)
            latest = self._latest = key, path, ChannelSums(*sums)
        return latest[1:]

    def drawn(self, model: PulseModel, entries: np.ndarray) -> np.ndarray:
        """The scaled pulse at unit gain, and then its derivatives by these entries of θ."""
        spectrum, scale = self.data.spectrum, self.noise.scale
        if not (model.rigid or self._is_analytic):
            return np.asarray(self._sampled(model, entries) * scale)
        factors = scale if spectrum.present is None else np.ones(scale.shape)
        rows = self._unmasked(model, entries, factors)
        return rows if spectrum.present is None else spectrum.masked(rows) * scale

    def means(self, model: PulseModel) -> np.ndarray:
        """Of a pulse at unit gain in the data's units, over each channel's samples."""
        spectrum = self.data.spectrum
        if not (model.rigid or self._is_analytic):
            return np.asarray(self._rendered(model).level)
        means = self.band.means if model.rigid else self._fluxes(model)
        if spectrum.present is None:
            return means
        model = model.with_parts(spectrum=GAIN) if model.rigid else model
        pulse = self._unmasked(model, np.zeros(0, int), np.ones(self.band.smearing.shape))[0]
        return np.asarray(means + spectrum.mean_where_present(pulse))

    def gain_of_the_fluence(self, model: PulseModel) -> np.ndarray:
        """The factor on a rigid pulse's shape that gives it the fluence of the model's spectra."""
        return np.asarray(self._fluxes(model) / self.band.means)

    def _fluxes(self, model: PulseModel) -> np.ndarray:
        logs = np.minimum(model.log_spectra(self.grid.freq), 300)
        return np.asarray(np.exp(logs).sum(axis=0) / self.grid.span)

    @property
    def _is_analytic(self) -> bool:
        plain = self.sampling == Sampling() and self.band.model.shape == GAUSSIAN
        return plain and self.grid.folded

    def _unmasked(self, model: PulseModel, entries: np.ndarray, factors: np.ndarray) -> np.ndarray:
        grid, omega = self.grid, self.omega
        if not model.rigid:
            return propagation.gaussians(model, grid, entries, self.band.smearing * factors)
        path, gains = Path.of(model, grid), np.ones(len(grid.freq))
        growths = np.zeros((len(entries), len(gains)))
        if not model.spectrum.free_amplitudes:
            gains = self.gain_of_the_fluence(model)
            kinds, each = propagation.component_levers(model, grid, entries)
            growths = np.sum(each * model.shares(grid.freq), axis=1) * (kinds == 0)[:, None]
        rows = np.zeros((1 + len(entries), *factors.shape), complex)
        rows[0] = pulse = path.applied_to(self.band.smeared * factors, gains, omega)
        for row, *lever in zip(
            rows[1:], *propagation.levers(model, grid, entries), growths, strict=True
        ):
            if lever[0].any():
                np.multiply(pulse, np.outer(lever[0], -1j * omega), out=row)
            elif lever[1].any():
                np.multiply(
                    pulse * lever[1][:, None],
                    propagation.tail_slope(path.screen, path.tau, omega),
                    out=row,
                )
            elif lever[2].any():
                np.multiply(pulse, lever[2][:, None], out=row)
        return rows

    def _sampled(self, model: PulseModel, entries: np.ndarray) -> np.ndarray:
        """For a pulse that is not periodic. Its samples are rendered, and differenced."""
        every = range(model.components)
        parts = [self._rendered(model.only([index])).values for index in every]
        rows, metric = [sum(parts)], pulse_metric(model, self.grid).diagonal()
        for entry in entries:
            step, owner = _STEP / np.sqrt(metric[entry]), model.owners[entry]
            moved = model.with_theta(model.theta + step * (np.arange(len(metric)) == entry))
            before = rows[0] if owner is None else parts[owner]
            after = self._rendered(moved if owner is None else moved.only([owner])).values
            rows.append((after - before) / step)
        return np.array(rows)[..., : self.count]

    def _rendered(self, model: PulseModel) -> Harmonics:
        values, present = render(self.grid, model, self.sampling), self.data.spectrum.present
        return Harmonics.of(
            self.grid, values if present is None else np.where(present, values, np.nan)
        )


def is_band_limited(model: PulseModel, grid: Grid, sampling: Sampling) -> bool:
    """Whether the harmonics below Nyquist, at each channel's centre, are the whole model."""
    if not grid.folded or sampling != Sampling() or model.shape != GAUSSIAN:
        return False
    z = np.array(1j * np.pi / grid.step)
    passed = model.screen.response(z * model.tau * model.tau_factor(grid.freq[-1]))
    aliased = abs(passed * model.shape.transform(z * model["burst_width"].min()))
    return bool(aliased < _ALIASED and np.max(grid.width / grid.freq) < _WIDEST_CHANNEL)


def _harmonics_needed(model: PulseModel, grid: Grid) -> int:
    return int(_HARMONICS_PER_WIDTH * grid.span / model["burst_width"].min()) + 2


def _same_shape(first: PulseModel, second: PulseModel) -> bool:
    if first.shape.is_free_form or second.shape.is_free_form:
        return first.shape is second.shape
    return first["burst_width"].tobytes() == second["burst_width"].tobytes()
