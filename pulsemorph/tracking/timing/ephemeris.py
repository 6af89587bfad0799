"""What is needed of a par file to place a pulsar on the sky and in its orbit."""

import json
import math
import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import erfa

from pulsemorph.errors import ParameterError, PulsemorphWarning
from pulsemorph.io.text.par import number

_OBLIQUITY = math.radians(84381.406 / 3600)
_SOLAR_MASS_SECONDS = 4.925490947e-6
_SEXAGESIMAL = re.compile(r"([+-]?)(\d+)(?:[: ]+(\d+(?:\.\d*)?))(?:[: ]+(\d+(?:\.\d*)?))?")
_ORBIT_KEYS = ("PB", "FB0", "T0", "TASC")
# These would move the orbital phase or conjunction. Delays, and the size of the orbit, do not.
_IGNORED = re.compile(
    r"(E|ECC|EPS[12])2?DOT|LNEDOT|XOMDOT|(OM|PB)2DOT|PBDOT\d|ORBIFUNC\d+|T0X_\d+|BPJ(PH|PB|EC|OM)_\d+"
    r"|(PB|FB0|T0|TASC)_?[2-9]"
)
_SOLAR_WIND = ("NE_SW", "NE1AU", "SOLARN0")
_OTHER_WINDS = re.compile(r"SWM|NE_SW\d+|NE_SW_(SIN|IFUNC)|SWXDM_\d+")
_INERTIA = 1e38  # of a neutron star, in kg m²

Par = Mapping[str, str]


@dataclass(frozen=True)
class Orbit:
    """A Keplerian orbit whose phase is 0 at `epoch`: T0, or TASC if `from_node`."""

    epoch: float
    from_node: bool
    frequencies: tuple[float, ...]
    """The orbital frequency in Hz, and its derivatives."""
    eccentricity: float
    periastron: float
    """ω at `epoch`, in radians."""
    periastron_rate: float
    """In radians a second."""
    tcb: bool
    projected_axis: float = 0.0
    """In light-seconds; 0 if it is not known."""
    waves: tuple[tuple[float, float, float], ...] = ()
    """Terms of the phase: radians a second, and the turns of the cosine and of the sine."""
    wave_epoch: float = 0.0


@dataclass(frozen=True)
class Ephemeris:
    """A pulsar's name, and its ICRS unit vector and its orbit where those are known."""

    name: str = ""
    direction: tuple[float, ...] | None = None
    orbit: Orbit | None = None
    spin_down_power: float = 0.0
    """In watts; 0 if it is not known."""
    solar_wind: float = 0.0
    """Electrons a cm³ at 1 au; NaN if the wind is not steady and spherical."""

    @property
    def is_binary(self) -> bool:
        return self.orbit is not None

    @classmethod
    def from_par(cls, par: Par) -> Self:
        """From the keys and values of a par file, as `read_par` gives them."""
        name = next((par[key] for key in ("PSRJ", "PSR", "PSRB") if key in par), "")
        direction = _direction(par)
        named = par.get("BINARY", "NONE").upper() != "NONE"
        orbit = _orbit(par) if named or any(_value(par, key) for key in _ORBIT_KEYS) else None
        if orbit and direction is None:
            raise _lacking("position (RAJ and DECJ, or ELONG and ELAT, not both 0)")
        wind = math.nan if _set_keys(par, _OTHER_WINDS) else _extra(par, *_SOLAR_WIND) or 0.0
        return cls(name, direction, orbit, _spin_down_power(par), wind)

    def attrs(self, given: bool) -> dict[str, Any]:
        """What a track keeps of it. Only a par file that was `given` will get the track's DMX."""
        attrs: dict[str, Any] = {}
        if given and self.solar_wind:
            attrs |= {"par_solar_wind": self.solar_wind, "direction": json.dumps(self.direction)}
        if orbit := self.orbit:
            e, height = orbit.eccentricity, math.sin(orbit.periastron)
            attrs["orbital_period"] = 1 / (orbit.frequencies[0] * erfa.DAYSEC)
            attrs["orbital_phase_origin"] = (
                "the ascending node" if orbit.from_node else "periastron"
            )
            # In semi-major axes, and the angular speed in mean motions.
            attrs["conjunction_distance"] = distance = (1 - e**2) / (1 + e * height)
            attrs["conjunction_speed"] = math.sqrt(1 - e**2) / distance**2
            known = {
                "projected_axis": orbit.projected_axis,
                "spin_down_power": self.spin_down_power,
            }
            attrs |= {name: value for name, value in known.items() if value > 0}
        return attrs

    @classmethod
    def at_position(cls, ra: str, dec: str, name: str = "") -> Self:
        """An isolated source at J2000 `ra` ("hh:mm:ss.s") and `dec` ("±dd:mm:ss.s")."""
        hours, degrees = _sexagesimal(ra), _sexagesimal(dec)
        if not (0 <= hours <= 24 and abs(degrees) <= 90):
            raise ParameterError(
                f"RA {ra!r}, Dec {dec!r} is not a position. Write hh:mm:ss.s and ±dd:mm:ss.s."
            )
        if hours == degrees == 0:
            # What a backend writes when it has not been told where it points.
            return cls(name)
        return cls(name, tuple(erfa.s2c(math.radians(15 * hours), math.radians(degrees)).tolist()))


def _sexagesimal(text: str) -> float:
    """The value in the unit of the first field, or NaN. A lone number is in that unit too."""
    match = _SEXAGESIMAL.fullmatch(text.strip())
    if match is None:
        try:
            return number(text)
        except ValueError:
            return math.nan
    whole, minutes, seconds = (float(part or 0) for part in match.groups()[1:])
    size = whole + minutes / 60 + seconds / 3600 if max(minutes, seconds) <= 60 else math.nan
    return -size if match[1] == "-" else size


def _direction(par: Par) -> tuple[float, ...] | None:
    ra, dec = par.get("RAJ", par.get("RA")), par.get("DECJ", par.get("DEC"))
    if ra is not None and dec is not None:
        return Ephemeris.at_position(ra, dec).direction
    longitude, latitude = _value(par, "ELONG", "LAMBDA"), _value(par, "ELAT", "BETA")
    if longitude is None or latitude is None or longitude == latitude == 0:
        return None
    if abs(latitude) > 90:
        raise ParameterError(f"The ecliptic latitude is {latitude}. Give degrees within ±90.")
    ecliptic = erfa.s2c(math.radians(longitude), math.radians(latitude))
    return tuple((erfa.rx(-_OBLIQUITY, erfa.ir()) @ ecliptic).tolist())


def _orbit(par: Par) -> Orbit:
    t0, tasc = _value(par, "T0"), _value(par, "TASC")
    from_node = bool(tasc) and (not t0 or par.get("BINARY", "").upper().startswith("ELL1"))
    epoch = tasc if from_node else t0
    if not epoch:
        raise _lacking("epoch (T0 or TASC)")
    frequency = _frequency(par)
    eccentricity, periastron = _shape(par, from_node)
    omdot, pbdot = _relativistic_rates(par, frequency, eccentricity)
    if (degrees_a_year := _value(par, "OMDOT")) is not None:
        omdot = math.radians(degrees_a_year) / (erfa.DJY * erfa.DAYSEC)
    pbdot = _period_derivative(par, "PBDOT", pbdot) + _period_derivative(par, "XPBDOT", 0.0)
    highest = max((int(key[2:]) for key in par if re.fullmatch(r"FB\d\d?", key)), default=0)
    derivatives = [_value(par, f"FB{order}") or 0.0 for order in range(1, max(highest, 1) + 1)]
    derivatives[0] = derivatives[0] or -pbdot * frequency**2
    if ignored := _set_keys(par, _IGNORED):
        warnings.warn(
            f"The orbital phase ignores the ephemeris's {', '.join(ignored)}. If that matters over "
            "these dates, give a par file whose orbit was fitted near them without it.",
            PulsemorphWarning,
            stacklevel=3,
        )
    kepler = epoch, from_node, (frequency, *derivatives), eccentricity, periastron, omdot
    return Orbit(*kepler, _is_tcb(par), _extra(par, "A1", "X") or 0.0, *_waves(par))


def _waves(par: Par) -> tuple[tuple[tuple[float, float, float], ...], float]:
    """ORBWAVE's harmonics, and their epoch."""
    keys = _set_keys(par, re.compile(r"ORBWAVE[CS]\d+"))
    if not keys:
        return (), 0.0
    rate, epoch = _value(par, "ORBWAVE_OM"), _value(par, "ORBWAVE_EPOCH")
    if not rate or epoch is None:
        raise _lacking("ORBWAVE_OM and ORBWAVE_EPOCH for its ORBWAVE terms")
    waves = []
    for key in keys:
        turns = _value(par, key) or 0.0
        cosine, sine = (turns, 0.0) if key[7] == "C" else (0.0, turns)
        waves.append(((int(key[8:]) + 1) * rate, cosine, sine))
    return tuple(waves), epoch


def _spin_down_power(par: Par) -> float:
    spin, rate = _extra(par, "F0", "F"), _extra(par, "F1")
    if (period := _extra(par, "P0", "P")) and not spin:
        spin, rate = 1 / period, -(_extra(par, "P1") or 0.0) / period**2
    return -4 * math.pi**2 * _INERTIA * spin * rate if spin and rate else 0.0


def _set_keys(par: Par, pattern: re.Pattern[str]) -> list[str]:
    """The keys of this pattern whose value is not 0."""
    return [key for key in par if pattern.fullmatch(key) and _extra(par, key) != 0]


def _extra(par: Par, *keys: str) -> float | None:
    """As `_value`, for what a track can do without: a value that is no number is None."""
    try:
        return _value(par, *keys)
    except ParameterError:
        return None


def _frequency(par: Par) -> float:
    days = _value(par, "PB")
    frequency = _value(par, "FB0") or (1 / (days * erfa.DAYSEC) if days else 0.0)
    if frequency <= 0:
        raise _lacking("positive period (PB or FB0)")
    return frequency


def _shape(par: Par, from_node: bool) -> tuple[float, float]:
    """The eccentricity and the longitude of periastron."""
    eps1, eps2 = _value(par, "EPS1") or 0.0, _value(par, "EPS2") or 0.0
    if from_node and (eps1 or eps2):
        eccentricity, periastron = math.hypot(eps1, eps2), math.atan2(eps1, eps2)
    else:
        eccentricity, degrees = _value(par, "ECC", "E") or 0.0, _value(par, "OM")
        if eccentricity and degrees is None:
            raise _lacking("longitude of periastron (OM)")
        periastron = math.radians(degrees or 0.0)
    if not 0 <= eccentricity < 1:
        raise ParameterError(f"The eccentricity is {eccentricity}. Give one from 0 to below 1.")
    return eccentricity, periastron


def _relativistic_rates(par: Par, frequency: float, eccentricity: float) -> tuple[float, float]:
    """dω/dt and dP/dt where the masses stand for them, as in the DDGR model. Else zeros."""
    if par.get("BINARY", "").upper() != "DDGR":
        return 0.0, 0.0
    total, companion = _value(par, "MTOT"), _value(par, "M2")
    if total is None or companion is None or not 0 < companion < total:
        raise _lacking("pair of masses (MTOT, and a smaller M2), which DDGR needs")
    motion, e2 = 2 * math.pi * frequency, eccentricity**2
    speed = (motion * total * _SOLAR_MASS_SECONDS) ** (1 / 3)
    enhancement = (1 + 73 / 24 * e2 + 37 / 96 * e2**2) / (1 - e2) ** 3.5
    mass_ratio = companion * (total - companion) / total**2
    pbdot = -192 * math.pi / 5 * speed**5 * mass_ratio * enhancement
    return 3 * motion * speed**2 / (1 - e2), pbdot


def _period_derivative(par: Par, key: str, default: float) -> float:
    """Tempo writes it in units of 1e-12, which no true value is large enough to be taken for."""
    value = _value(par, key)
    if value is None:
        return default
    return value * 1e-12 if abs(value) > 1e-7 else value


def _is_tcb(par: Par) -> bool:
    """Without UNITS, only tempo2's files (EPHVER 5) are in TCB."""
    units = par.get("UNITS", "TCB" if par.get("EPHVER") == "5" else "TDB").upper()
    if units not in ("TDB", "TCB", "SI"):
        raise ParameterError(f"The ephemeris has UNITS {units}. Give TDB or TCB.")
    return units != "TDB"


def _value(par: Par, *keys: str) -> float | None:
    """The number under the first of `keys` that is present."""
    for key in keys:
        if key in par:
            try:
                return number(par[key])
            except ValueError as error:
                raise ParameterError(f"In the ephemeris, {key}: {error}. Correct it.") from error
    return None


def _lacking(what: str) -> ParameterError:
    return ParameterError(
        f"The ephemeris is of a binary but has no {what}. Add that, or give a complete par file."
    )
