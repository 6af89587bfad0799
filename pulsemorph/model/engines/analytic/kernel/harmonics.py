"""The loops over channels and harmonics that a fit against a template repeats."""

import math

import numpy as np

from pulsemorph.model.engines.analytic.compiling import entry_point


@entry_point
def fill_delays(turns: np.ndarray, out: np.ndarray) -> None:
    """out[c, k − 1] = exp(−2πi k turns[c])"""
    for channel in range(len(turns)):
        angle = -2 * math.pi * (turns[channel] - np.rint(turns[channel]))
        step, phasor = complex(math.cos(angle), math.sin(angle)), 1.0 + 0.0j
        for k in range(out.shape[1]):
            phasor *= step
            out[channel, k] = phasor


@entry_point
def sum_channels(
    power: np.ndarray,
    cross: np.ndarray,
    omega: np.ndarray,
    turns: np.ndarray,
    tau: np.ndarray,
    out: np.ndarray,
) -> None:
    """The columns of `ChannelSums`, before they are normalised.

    With S the shape and d the data, `power` is |S|² and `cross` is conj(S) d.
    """
    for channel in range(len(turns)):
        angle = 2 * math.pi * (turns[channel] - np.rint(turns[channel]))
        step, phasor = complex(math.cos(angle), math.sin(angle)), 1.0 + 0.0j
        size = overlap = by_delay = by_tail = fading = sharpness = tail_sharpness = 0.0
        for k in range(len(omega)):
            phasor *= step
            w = omega[k]
            x = w * tau[channel]
            passed = 1 / (1 + x * x)
            screen = complex(passed, x * passed)  # conjugated
            matched = cross[channel, k] * phasor * screen
            own = power[channel, k] * passed
            size += own
            overlap += matched.real
            by_delay -= w * matched.imag
            by_tail -= w * (matched * screen).imag
            fading -= own * w * screen.imag
            sharpness += own * w * w
            tail_sharpness += own * w * w * passed
        out[0, channel], out[1, channel], out[2, channel] = size, overlap, by_delay
        out[3, channel], out[4, channel], out[5, channel] = by_tail, fading, sharpness
        out[6, channel] = tail_sharpness
