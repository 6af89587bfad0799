"""The parameters' public names, and the checks on what users give for them."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from pulsemorph.arguments import did_you_mean
from pulsemorph.errors import ParameterError
from pulsemorph.model.laws import RUNNING_POWER_LAW, SPECTRAL_LAWS
from pulsemorph.model.laws.optional import optional_parameters
from pulsemorph.model.layout import layout_of
from pulsemorph.model.parameter import Parameter
from pulsemorph.model.shapes import GAUSSIAN
from pulsemorph.units import in_units

_AMPLITUDE = Parameter("amplitude", "", "log10 of the amplitude at ref_freq", 0.0)
_PAPER = [
    _AMPLITUDE if name == "log_fluence" else parameter
    for name, parameter in layout_of(GAUSSIAN, RUNNING_POWER_LAW, ()).by_name.items()
]

PARAMETERS = {parameter.name: parameter.field for parameter in _PAPER}
"""The paper's nine, which every fit has."""
GLOBAL = tuple(parameter.name for parameter in _PAPER if parameter.shared)
PER_COMPONENT = tuple(parameter.name for parameter in _PAPER if not parameter.shared)
SPECTRAL = (_AMPLITUDE.name, *(parameter.name for parameter in RUNNING_POWER_LAW.parameters))
DEFAULTS = {each.name: each.default for each in _PAPER if each.default is not None}


def every_parameter() -> dict[str, Parameter]:
    """The paper's, and those of every registered law."""
    others = [parameter for law in SPECTRAL_LAWS.values() for parameter in law.parameters]
    others += optional_parameters().values()
    return {parameter.name: parameter for parameter in (*_PAPER, *others)}


def is_shared(name: str) -> bool:
    """Whether all components have one value of it."""
    return name not in (known := every_parameter()) or known[name].shared


def check_names(names: Iterable[str], where: str, known: Iterable[str] | None = None) -> None:
    known = every_parameter() if known is None else known
    for name in names:
        if name not in known:
            hint = did_you_mean(str(name), known)
            raise ParameterError(
                f"Unknown parameter {name!r} in {where}. {hint}The names are {', '.join(known)}."
            )


def in_own_units(name: str, value: Any) -> Any:
    """Plain numbers, from a parameter's value that may carry a unit."""
    known = every_parameter()
    unit = "MHz" if name == "ref_freq" else known[name].unit if name in known else None
    return value if unit is None else in_units(name, value, unit)


def as_numbers(name: str, value: Any) -> np.ndarray:
    """A parameter's value as a checked 1-D array. A global one may be repeated, as in fitburst."""
    value = in_own_units(name, value)
    try:
        numbers = np.array(value, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        raise ParameterError(f"{name} must be a number or a list of them, not {value!r}.") from None
    if numbers.ndim > 1 or numbers.size == 0 or not np.isfinite(numbers).all():
        raise ParameterError(f"{name} must be a finite number or a list of them, not {value!r}.")
    if name in ("burst_width", "ref_freq") and (numbers <= 0).any():
        raise ParameterError(f"{name} must be positive, not {value!r}.")
    if name == "scattering_timescale" and (numbers < 0).any():
        raise ParameterError(f"{name} cannot be negative, but is {value!r}.")
    if not is_shared(name):
        return numbers
    if (numbers != numbers[0]).any():
        raise ParameterError(f"All components share one {name}; give one value, not {value!r}.")
    return numbers[:1]
