"""The likelihood of a light curve, given the share of each epoch's flux that an eclipse lets by.

    flux = share × gain × (on or off) + noise

Scintillation makes the gain gamma-distributed, so its cube root is close to Gaussian (Wilson and
Hilferty 1931). That root is the sum of a level for each flux scale, a slow part that is correlated
in time, and a fast part that is new in each epoch. The slow part is a damped random walk, smoothed
over a shorter time. A Kalman filter integrates all three out.

Nulls and mini-eclipses switch the pulsar off in runs, as a Markov chain. While off, it is dark or
merely dim. An epoch that holds a switch has part of the flux. A rare epoch is wild, as after
interference, and then has any flux.
"""

import math

import numpy as np

from pulsemorph.spectra.kernels.compiling import compiled, exact_entry_point

_LEVEL_VARIANCE = 0.2**2  # of the cube root: a scale is known to a factor of two beforehand
_DIM_MEAN, _DIM_SPREAD = 0.35, 0.25  # shares of the flux
_PARTIAL, _PARTIAL_SPREAD = 0.7, 0.3  # the chance that a switch shows as a part of the flux
_WILD = 1e-3
_NEWTON_STEPS = 3


@exact_entry_point
def filter_fluxes(
    flux: np.ndarray,
    lag: np.ndarray,
    shares: np.ndarray,
    variances: np.ndarray,
    habits: np.ndarray,
    log_likelihoods: np.ndarray,
    off_chances: np.ndarray,
) -> None:
    """Fill `log_likelihoods`, one for each row of `shares`, `variances` and `habits`.

    `lag` is the time since the epoch before, or negative where a new flux scale starts. The
    columns of `habits` are `parameters.HABITS`. For the last row, `off_chances` gets the chance
    that each epoch is off, before and after its flux is known, and that it is on for only its end.
    """
    for row in range(len(habits)):
        slow, fast, timescale = habits[row, 0] ** 2, habits[row, 1] ** 2, habits[row, 2]
        smoothing, off_share = habits[row, 3], habits[row, 4]
        off_time, dim_share = habits[row, 5], habits[row, 6]
        total, last_lag = 0.0, -1.0
        keep_w = keep_s = passed = keep_off = 0.0
        # The means of the walk, the slow part and the level, and their covariances. Those of the
        # first two are counted from their values in the long run.
        w = s = level = ww = ws = ss = wl = sl = ll = off = 0.0
        for i in range(len(flux)):
            if lag[i] < 0:
                w = s = ww = ws = ss = wl = sl = 0.0
                level, ll, off = 1.0, _LEVEL_VARIANCE, off_share
                going = coming = 0.0
            else:
                if lag[i] != last_lag:
                    last_lag = lag[i]
                    keep_w = math.exp(-last_lag / timescale)
                    keep_s = math.exp(-last_lag / (timescale * smoothing))
                    passed = (keep_w - keep_s) / (1 - smoothing)
                    keep_off = math.exp(-last_lag / off_time)
                w, s = keep_w * w, passed * w + keep_s * s
                ss = passed**2 * ww + 2 * passed * keep_s * ws + keep_s**2 * ss
                ww, ws = keep_w**2 * ww, keep_w * (passed * ww + keep_s * ws)
                wl, sl = keep_w * wl, passed * wl + keep_s * sl
                going = (1 - off) * off_share * (1 - keep_off)
                coming = off * (1 - off_share) * (1 - keep_off)
                off += going - coming
            root = max(level + s, 0.05)
            by_w, by_s, by_level = slow + ws + wl, slow + ss + sl, sl + ll
            spread = by_s + by_level + fast * root**2

            share, noise = shares[row, i], variances[row, i]
            on, step, narrowed = _if_on(flux[i], noise, share, root, spread)
            expected = share * root**3
            on *= 1 - off - _PARTIAL * coming
            dimmed = (off - _PARTIAL * going) * _if_off(flux[i], noise, expected, dim_share)
            partial = _gaussian(flux[i] - expected / 2, noise + (_PARTIAL_SPREAD * expected) ** 2)
            dimmed += _PARTIAL * going * partial
            wild = _WILD * math.sqrt(1 + noise) / (math.pi * (1 + noise + flux[i] ** 2))
            returning = _PARTIAL * coming * partial
            density = on + dimmed + returning + wild
            total += math.log(density)
            off_chances[0, i] = off
            off = (dimmed + off * wild) / density
            off_chances[1, i], off_chances[2, i] = off, returning / density

            on /= density
            move = on * step / spread
            change = on * (narrowed - spread + (1 - on) * step**2) / spread**2
            w, s, level = w + by_w * move, s + by_s * move, level + by_level * move
            ww, ws = ww + change * by_w**2, ws + change * by_w * by_s
            ss, wl = ss + change * by_s**2, wl + change * by_w * by_level
            sl, ll = sl + change * by_s * by_level, ll + change * by_level**2
        log_likelihoods[row] = total


@compiled
def _if_on(
    flux: float, noise: float, share: float, expected: float, spread: float
) -> tuple[float, float, float]:
    """The flux's density, and the change and new variance of the gain's root; Laplace's method."""
    root = np.cbrt(max(flux, math.sqrt(noise)) / (share + 1e-9))
    root = min(root, expected + 2 * math.sqrt(spread))
    weight, firmness, variance = 1 / noise, 1 / spread, spread
    for _ in range(_NEWTON_STEPS):
        miss, slope = flux - share * root**3, 3 * share * root**2
        variance = 1 / (firmness + weight * (slope**2 + max(-6 * share * root * miss, 0.0)))
        root += variance * (weight * slope * miss - firmness * (root - expected))
    chi2 = weight * (flux - share * root**3) ** 2 + firmness * (root - expected) ** 2
    density = math.exp(-chi2 / 2) * math.sqrt(weight * firmness * variance / (2 * math.pi))
    return density, root - expected, variance


@compiled
def _if_off(flux: float, noise: float, expected: float, dim_share: float) -> float:
    dim = _gaussian(flux - _DIM_MEAN * expected, noise + (_DIM_SPREAD * expected) ** 2)
    return float(dim_share * dim + (1 - dim_share) * _gaussian(flux, noise))


@compiled
def _gaussian(miss: float, variance: float) -> float:
    return math.exp(-(miss**2) / (2 * variance)) / math.sqrt(2 * math.pi * variance)
