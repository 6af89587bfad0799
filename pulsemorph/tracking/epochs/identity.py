"""Which pulsar a track is of, and which epochs and par files are not of that pulsar."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr

from pulsemorph.fitting.policy import POLICY
from pulsemorph.io.text.par import number
from pulsemorph.spectra.contract import text_of

_POSITION = re.compile(r"(?<!\d)(\d\d)(\d\d)(?:\.\d*)?([+-])(\d\d)")
# The B and J names of one pulsar differ by 50 years of precession.
_SAME_MINUTES, _SAME_DEGREES = 7, 1


@dataclass(frozen=True)
class Identity:
    name: str = ""
    period: float = math.nan
    dm: float = math.nan

    @classmethod
    def of(cls, da: xr.DataArray) -> Self:
        period, dm = (float(da.coords.get(name, math.nan)) for name in ("period", "dm_incoherent"))
        return cls(text_of(da, "source"), period, dm)

    def __str__(self) -> str:
        period = f"with a period of {self.period:.6g} s" * math.isfinite(self.period)
        return f"{self.name or 'a pulsar'} {period}".strip()

    def differs_from(self, other: Self) -> bool:
        """Two names may be of one pulsar, so a name that gives no position proves nothing."""
        unlike = _plain(self.name) != _plain(other.name) and bool(self.name and other.name)
        tolerance = POLICY.same_period if unlike else POLICY.another_period
        return _far_apart(self.name, other.name) or abs(self.period / other.period - 1) > tolerance


def calibrator_reason(da: xr.DataArray) -> str | None:
    """Why this is taken for a calibrator scan, if it is."""
    if mode := text_of(da, "calibrator"):
        return f"a calibrator scan (its header says {mode})"
    if (name := text_of(da, "source")).endswith("_R"):
        return f"a calibrator scan (its source is {name})"
    return None


def is_foreign(da: xr.DataArray, pulsar: Identity) -> bool:
    return bool(calibrator_reason(da)) or pulsar.differs_from(Identity.of(da))


def majority(identities: Sequence[Identity], par: Mapping[str, str] | None) -> Identity:
    """The pulsar that most epochs are of. Between equals, the par file decides."""

    def support(one: Identity) -> tuple[int, bool, bool]:
        agreeing = sum(not one.differs_from(other) for other in identities)
        return agreeing, not (par and par_mismatches(par, one)), bool(one.name)

    return max(identities, key=support, default=Identity())


def par_mismatches(par: Mapping[str, str], data: Identity, mjd: float = math.nan) -> list[str]:
    """What in a par file does not fit data of this pulsar from about this date."""
    found = []
    name = next((par[key] for key in ("PSRJ", "PSR", "PSRB") if key in par), "")
    if _far_apart(name, data.name):
        found.append(f"its name is {name}, not {data.name}")
    spin_down = np.nan_to_num(_value(par, "F1") * (mjd - _value(par, "PEPOCH")) * 86400)
    period = _value(par, "P0" if "P0" in par else "P")
    period = 1 / (_value(par, "F0") + spin_down or math.nan) if "F0" in par else period
    if abs(period / data.period - 1) > POLICY.same_period:
        found.append(f"its period is {period:.6g} s, not {data.period:.6g} s")
    if data.dm and abs(_value(par, "DM") - data.dm) > POLICY.same_dm * max(data.dm, 10):
        found.append(f"its DM is {_value(par, 'DM'):.6g}, not {data.dm:.6g}")
    return found


def _value(par: Mapping[str, str], key: str) -> float:
    try:
        return number(par.get(key, ""))
    except ValueError:
        return math.nan


def _plain(name: str) -> str:
    return name.upper().removeprefix("PSR").strip(" _").lstrip("JB")


def _far_apart(first: str, second: str) -> bool:
    """Whether both names hold a position, and those are too far apart to be one pulsar's."""
    matches = [match for name in (first, second) if (match := _POSITION.search(name))]
    if len(matches) < 2:
        return False
    minutes = np.diff([60 * int(match[1]) + int(match[2]) for match in matches])[0]
    degrees = np.diff([int(match[3] + match[4]) for match in matches])[0]
    return bool(abs((minutes + 720) % 1440 - 720) > _SAME_MINUTES or abs(degrees) > _SAME_DEGREES)
