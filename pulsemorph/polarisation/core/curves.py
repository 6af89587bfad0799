"""The polarisation along the pulse and across the band, for people to look at."""

import numpy as np
from scipy import fft

from pulsemorph.polarisation.core.single import SingleSpectrum
from pulsemorph.polarisation.thresholds import THRESHOLDS

_LEAST_L = 1.57  # in noise; Everett & Weisberg (2001) set any smaller L to zero


def along_pulse(found: SingleSpectrum, rm: float) -> dict[str, np.ndarray | float]:
    """The band's mean profiles, aligned and derotated at `rm`."""
    data = found.rotation.peak.projection
    observation, gains = data.observation, data.gains
    path, channels = observation.propagation, observation.channels
    samples = observation.values.shape[-1]
    # A channel's own noise must not set its weight, or the pulse would come out too high.
    weights = (gains.from_neighbours + 1e-6 * gains.best.max()) * data.weights[1]
    weights /= weights.sum()
    turned = weights * channels.retained(rm) * channels.rotation(rm).conj()
    turned /= weights * gains.best @ channels.retained(rm) ** 2 / (weights @ gains.best)
    leaked = found.rotation.peak.leakage * channels.retained(0.0) * channels.rotation(0.0)
    i, q, u, v = fft.rfft(observation.values)[..., 1 : len(path.omega) + 1] * path.shift.conj()
    q, u = q - leaked.real[:, None] * i, u - leaked.imag[:, None] * i
    sums = [weights @ i, turned.real @ q - turned.imag @ u, turned.imag @ q + turned.real @ u]
    profiles = fft.irfft(np.pad([*sums, weights @ v], ((0, 0), (1, 0))), samples)
    model = found.profiles.sum(axis=0)
    quiet = model <= max(np.quantile(model, 0.15), model.max() / 1000)
    i, q, u, v = profiles - profiles[:, quiet].mean(axis=1, keepdims=True)
    noise = float(np.linalg.norm(turned * found.data.observation.noise[1]))
    linear = np.hypot(q, u)
    linear = np.sqrt(np.where(linear > _LEAST_L * noise, linear**2 - noise**2, 0))
    shown = np.where(np.minimum(linear, 1.5 * i) > THRESHOLDS.angle_snr * noise, linear, np.nan)
    return {
        "intensity": i,
        "linear": linear,
        "circular": v,
        "profile_noise": noise,
        "position_angle": np.degrees(np.arctan2(u, q) / 2) + 0 * shown,
        "position_angle_err": np.degrees(noise / shown / 2),
    }


def across_band(found: SingleSpectrum, linear_fraction: float) -> dict[str, np.ndarray]:
    """Q/I and U/I as they are stored, if the whole pulse had its mean angle."""
    peak = found.rotation.peak
    data = peak.projection
    mean = np.sum(data.inner(data.flat, peak.coefficients) * data.gains.best**2)
    scale = linear_fraction * np.exp(1j * np.angle(mean))
    used = (data.gains.best > 0) & (data.weights[1] > 0)
    per_gain = 1 / np.where(used, data.gains.best, np.nan)
    measured = scale * per_gain * (peak.linear @ peak.coefficients.conj() / peak.energy)
    model = scale * per_gain * peak.response
    noise = data.observation.noise[1] / np.sqrt(peak.energy)
    return {
        "channel_q": measured.real,
        "channel_u": measured.imag,
        "channel_qu_err": linear_fraction * per_gain * noise,
        "channel_q_model": model.real,
        "channel_u_model": model.imag,
    }
