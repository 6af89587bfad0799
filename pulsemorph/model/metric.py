"""How much a change of the parameters changes the pulse."""

import numpy as np

from pulsemorph.model.grid import Grid
from pulsemorph.model.laws.base import Frequencies, Quantity
from pulsemorph.model.pulse import PulseModel


def pulse_metric(model: PulseModel, grid: Grid) -> np.ndarray:
    """A step of length 1 moves a pulse by its width, or changes its width or spectrum e-fold.

    It is the mean square of those changes over the band where each component is bright.
    """
    where = Frequencies.of(grid, model.ref_freq)
    at, slopes = model.evaluate(where), model.slopes(where)
    brightness, sigma, tau = (at[q] for q in (Quantity.LOG_FLUENCE, Quantity.WIDTH, Quantity.TAIL))
    weight = np.exp(2 * (brightness - brightness.max(axis=1, keepdims=True))) + 1e-3
    weight = np.sqrt(weight / weight.sum(axis=1, keepdims=True))
    core = sigma**2 + grid.step**2 / 4 + grid.blur
    per_unit = {
        Quantity.LOG_FLUENCE: weight,
        Quantity.ARRIVAL: weight / np.sqrt(core + tau**2 / 4),
        Quantity.WIDTH: weight * 1.4 * sigma / (core + tau**2 / 50),
        Quantity.TAIL: weight / np.sqrt(core + tau**2),
    }
    moved = [slopes[name] for name in model.parameters]
    change = np.array([per_unit[quantity] * slope for quantity, slope in moved]).swapaxes(0, 1)
    kinds = np.array([id(quantity) for quantity, _ in moved])
    parts = change @ change.transpose(0, 2, 1) * (kinds[:, None] == kinds)
    metric, own = np.zeros((len(model.theta), len(model.theta))), model.entries_by_component
    np.add.at(metric, (own[:, :, None], own[:, None, :]), parts / np.sqrt(model.components))
    # This keeps the metric positive where the band gives a parameter no hold.
    floor = np.empty(len(metric))
    floor[own] = [each.stiffness for each in model.parameters.values()]
    return metric + np.diag(floor)
