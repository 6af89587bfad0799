"""Sky positions as the `ra` and `dec` attributes hold them."""

import math


def position_attrs(hours: float, degrees: float) -> dict[str, str]:
    """Nothing for an impossible position, or for the zeros that mean none was recorded."""
    if not (0 <= hours <= 24 and abs(degrees) <= 90) or hours == degrees == 0:
        return {}
    return {"ra": _sexagesimal(hours), "dec": ("-" if degrees < 0 else "+") + _sexagesimal(degrees)}


def from_sexagesimal(text: str) -> float:
    size = sum(abs(float(part)) / 60**i for i, part in enumerate(text.split(":")))
    return math.copysign(size, -1 if text.lstrip().startswith("-") else 1)


def _sexagesimal(value: float) -> str:
    minutes, ticks = divmod(round(abs(value) * 36_000_000), 600_000)
    return f"{minutes // 60:02d}:{minutes % 60:02d}:{ticks / 10_000:07.4f}"
