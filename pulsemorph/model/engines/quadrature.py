"""How finely the model is evaluated across each channel."""

from dataclasses import replace
from functools import cache

import numpy as np

from pulsemorph.model.grid import Grid
from pulsemorph.model.laws.base import Frequencies, Quantity
from pulsemorph.model.pulse import PulseModel

_ORDERS = np.array([1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256])
_TOLERANCE = 3e-4
_STEP = 1e-6  # in ln ν


@cache
def frequency_rules(parts: int | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Quadrature rules over a channel of unit width, end to end: (starts, nodes, weights).

    There is one rule of `parts` equal parts, or, for None, a ladder of Gauss–Legendre rules.
    """
    if parts is not None:
        return (
            np.array([0, parts]),
            (np.arange(parts) + 0.5) / parts - 0.5,
            np.full(parts, 1 / parts),
        )
    from scipy.special import roots_legendre

    nodes, weights = np.concatenate([roots_legendre(order) for order in _ORDERS], axis=1) / 2
    return np.concatenate([[0], np.cumsum(_ORDERS)]), nodes, weights


def choose_rules(grid: Grid, model: PulseModel) -> np.ndarray:
    """Over (component, channel), the first Gauss–Legendre rule that is good to `_TOLERANCE`."""
    where, index = Frequencies.of(grid, model.ref_freq), model["dm_index"]
    sweep = grid.constant * (
        model.dm * index * grid.freq**index + 2 * grid.dm_coherent * grid.freq**-2.0
    )
    values, width = model.values, model["burst_width"][:, None]
    for law in model.extra_laws:
        here = law.evaluate(values, where)
        if law.quantity is Quantity.WIDTH:
            width = width + here
        elif law.quantity is Quantity.ARRIVAL:
            beside = replace(where, freq=grid.freq * np.exp(_STEP))
            sweep = sweep + (law.evaluate(values, beside) - here) / _STEP
    per_log_freq = np.abs(sweep) / np.sqrt(width**2 + grid.blur) + abs(model["scattering_index"])
    per_log_freq = per_log_freq + model.spectrum.steepness(values, where)
    # `change` counts the widths of the fastest feature that fit in a channel.
    change = per_log_freq * grid.width / grid.freq
    return np.minimum(np.searchsorted(_capacity(), change), len(_ORDERS) - 1)


@cache
def _capacity() -> np.ndarray:
    """How many σ of a Gaussian each rule can span and still integrate it to `_TOLERANCE`."""
    from scipy.special import ndtr

    starts, nodes, weights = frequency_rules(None)
    capacity = []
    for order, low, high in zip(_ORDERS[:9], starts, starts[1:], strict=False):
        span = np.geomspace(0.02, 2.0 * order, 120)[:, None]
        offset = np.linspace(0, 1, 12) * (span / 2 + 2)
        z = offset[..., None] + span[..., None] * nodes[low:high]
        exact = (ndtr(offset + span / 2) - ndtr(offset - span / 2)) / span
        error = np.abs(np.exp(-z * z / 2) @ weights[low:high] / np.sqrt(2 * np.pi) - exact)
        capacity.append(span[np.argmax(error.max(axis=1) > _TOLERANCE * exact[:, 0]) - 1, 0])
    return np.concatenate([capacity, _ORDERS[9:] * capacity[-1] / _ORDERS[8]])
