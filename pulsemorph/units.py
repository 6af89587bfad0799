"""Converting arguments that carry units: Astropy quantities and times, and labelled arrays."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import numpy as np

from pulsemorph.errors import ParameterError

P = ParamSpec("P")
R = TypeVar("R")

DM_UNIT = "pc cm-3"
_SPELLINGS = {
    "MHz": {"hz": 1e-6, "khz": 1e-3, "mhz": 1.0, "ghz": 1e3},
    "s": {
        **dict.fromkeys(("s", "sec", "second", "seconds"), 1.0),
        **dict.fromkeys(("ms", "msec", "millisecond", "milliseconds"), 1e-3),
        **dict.fromkeys(("us", "µs", "μs", "microsecond", "microseconds"), 1e-6),
        **dict.fromkeys(("ns", "nanosecond", "nanoseconds"), 1e-9),
        **dict.fromkeys(("min", "minute", "minutes"), 60.0),
    },
    "turn": {
        **dict.fromkeys(("turn", "turns", "cycle", "cycles", "rot", "phase", "1"), 1.0),
        **dict.fromkeys(("deg", "degree", "degrees"), 1 / 360),
        **dict.fromkeys(("rad", "radian", "radians"), 1 / (2 * np.pi)),
    },
    "d": dict.fromkeys(("d", "day", "days", "mjd"), 1.0),
    DM_UNIT: dict.fromkeys(("pccm-3", "pccm⁻³", "pc/cm3", "pc/cm³", "pc/cc", "cm-3pc"), 1.0),
}


def unit_factor(given: Any, wanted: str) -> float | None:
    """What turns a number in one unit into the other; None if nothing does. "" has no dimension."""
    if isinstance(given, str):
        spelling = "".join(c for c in given.lower() if c not in " ^*{}$")
        if given in ("", wanted) or spelling in _SPELLINGS.get(wanted, ()):
            return 1.0 if given in ("", wanted) else _SPELLINGS[wanted][spelling]
    from astropy import units

    try:
        given = units.Unit(given)
        is_bare_phase = wanted == "turn" and given == units.dimensionless_unscaled
        return 1.0 if is_bare_phase else float(given.to("cycle" if wanted == "turn" else wanted))
    except (ValueError, TypeError):
        return None


def in_units(name: str, value: Any, wanted: str) -> Any:
    """`value` as plain numbers in the `wanted` unit. What carries no unit stays as it is."""
    if isinstance(value, list | tuple):
        items = [in_units(name, item, wanted) for item in value]
        unchanged = all(new is old for new, old in zip(items, value, strict=True))
        return value if unchanged else items if isinstance(value, list) else tuple(items)
    if isinstance(value, slice):
        return slice(*in_units(name, (value.start, value.stop, value.step), wanted))
    if hasattr(value, "jd1"):
        return _of_time(name, value, wanted)
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind == "m":
        return _converted(name, np.divide(value, np.timedelta64(1, "s")), "s", wanted)
    if hasattr(value, "unit") and hasattr(value, "to_value"):
        return _converted(name, value.value, value.unit, wanted)
    if wanted and hasattr(value, "dims") and hasattr(value, "data"):
        unit = getattr(value.data, "unit", None) or value.attrs.get("units", wanted)
        if unit != wanted:
            plain = _converted(name, np.asarray(value.data), unit, wanted)
            return value.copy(data=plain).assign_attrs(units=wanted)
    return value


def _of_time(name: str, time: Any, wanted: str) -> Any:
    """An Astropy date is an MJD, and a difference of dates is a duration."""
    if not hasattr(time, "mjd"):
        return _converted(name, time.sec, "s", wanted)
    if wanted != "d":
        raise ParameterError(f"{name} cannot be a date. Give it in {wanted or 'plain numbers'}.")
    return time.utc.mjd


def _converted(name: str, numbers: Any, given: Any, wanted: str) -> Any:
    if (factor := unit_factor(given, wanted)) is None:
        cure = f"Give it in {wanted}, or a unit like it" if wanted else "Give it as a plain number"
        raise ParameterError(f"{name} cannot be in {str(given) or 'no unit'}. {cure}.")
    converted = np.asarray(numbers) * factor
    return converted if converted.ndim else converted.item()


def converts_units(**units: str | None) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Convert these arguments to these units, and let no other have a dimension.

    None leaves an argument to the function. So are dicts, whose keys say what they hold.
    """

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        positions = list(inspect.signature(function).parameters)

        def convert(name: str, value: Any) -> Any:
            unit = units.get(name, "")
            return value if unit is None else in_units(name, value, unit)

        @functools.wraps(function)
        def converting(*args: Any, **kwargs: Any) -> R:
            plain = [*map(convert, positions, args), *args[len(positions) :]]
            return function(*plain, **{name: convert(name, v) for name, v in kwargs.items()})

        return converting

    return decorate
