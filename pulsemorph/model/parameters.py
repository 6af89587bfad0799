"""The model's parameters, and the vector θ in which the kernel takes them.

θ is the four global parameters, then five for each component. It differs from the public
parameters in one place. The paper's `amplitude` changes meaning at τ = 0, so θ holds the natural
logarithm of the fluence at the reference frequency, which is smooth there.
"""

import difflib
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from pulsemorph.errors import ParameterError
from pulsemorph.spectra.contract import DM_UNIT
from pulsemorph.spectra.fields import Field, by_name

_EACH = ("component",)
PARAMETERS = by_name(
    Field("dm", DM_UNIT, "total dispersion measure"),
    Field("dm_index", "", "exponent of the dispersion law"),
    Field("scattering_timescale", "s", "scattering time at ref_freq"),
    Field("scattering_index", "", "exponent of the scattering law"),
    Field("amplitude", "", "log10 of the amplitude at ref_freq", _EACH),
    Field("spectral_index", "", "spectral index at ref_freq", _EACH),
    Field("spectral_running", "", "running of the spectral index", _EACH),
    Field("arrival_time", "s", "arrival time at ref_freq", _EACH),
    Field("burst_width", "s", "intrinsic width: the Gaussian's sigma", _EACH),
)
GLOBAL, PER_COMPONENT = tuple(PARAMETERS)[:4], tuple(PARAMETERS)[4:]
SPECTRAL = PER_COMPONENT[:3]
DM, DM_INDEX, TAU, TAU_INDEX = range(4)
AREA, INDEX, RUNNING, ARRIVAL, SIGMA = range(5)

DEFAULTS = {
    "dm_index": -2.0,
    "scattering_timescale": 0.0,
    "scattering_index": -4.0,
    "amplitude": 0.0,
    "spectral_index": 0.0,
    "spectral_running": 0.0,
}
LN10 = float(np.log(10))


def rows(theta: np.ndarray) -> np.ndarray:
    """A view of θ's components as (component, 5)."""
    return theta[4:].reshape(-1, 5)


def slots(name: str, components: int) -> np.ndarray:
    """Where a parameter lies in θ."""
    if name in GLOBAL:
        return np.array([GLOBAL.index(name)])
    return 4 + 5 * np.arange(components) + PER_COMPONENT.index(name)


def labels(components: int, spectrum: str = "rpl") -> list[str]:
    """A name for each entry of θ: "dm", "burst_width", or "burst_width[1]" among several."""
    stored = stored_names(spectrum)
    suffixes = [f"[{i}]" for i in range(components)] if components > 1 else [""]
    return [*GLOBAL, *((stored[name] or name) + end for end in suffixes for name in PER_COMPONENT)]


def check_names(names: Iterable[str], where: str, known: Iterable[str] = PARAMETERS) -> None:
    for name in names:
        if name not in known:
            close = difflib.get_close_matches(str(name), known, n=1, cutoff=0.5)
            hint = f"Did you mean {close[0]!r}? " if close else ""
            raise ParameterError(
                f"Unknown parameter {name!r} in {where}. {hint}The names are {', '.join(known)}."
            )


def as_numbers(name: str, value: Any) -> np.ndarray:
    """A parameter's value as a checked 1-D array. A global one may be repeated, as in fitburst."""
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
    if name in PER_COMPONENT:
        return numbers
    if (numbers != numbers[0]).any():
        raise ParameterError(f"All components share one {name}; give one value, not {value!r}.")
    return numbers[:1]


def pack(values: Mapping[str, Any]) -> np.ndarray:
    """θ from public parameters by name. Those in `DEFAULTS` may be left out."""
    check_names(values, "the parameters")
    if missing := [name for name in PARAMETERS if name not in values and name not in DEFAULTS]:
        raise ParameterError(f"The model needs a value for {' and '.join(missing)}.")
    numbers = {name: as_numbers(name, value) for name, value in {**DEFAULTS, **values}.items()}
    lengths = {name: len(value) for name, value in numbers.items() if len(value) > 1}
    if len(set(lengths.values())) > 1:
        raise ParameterError(f"Give one value for each component; the lengths differ: {lengths}.")
    components = max(lengths.values(), default=1)
    public = np.empty(4 + 5 * components)
    for name, value in numbers.items():
        public[slots(name, components)] = value
    return from_public(public)


def unpack(public: np.ndarray) -> dict[str, Any]:
    """A vector in θ's order, by name: a float for each global, an array for each of the rest."""
    return dict(zip(PARAMETERS, [*public[:4].tolist(), *rows(public).T.copy()], strict=True))


def log_unit_area(tau: float, sigma: np.ndarray) -> np.ndarray:
    """ln of the fluence of a component of amplitude 10⁰: 2τ if scattered, else √(2π) σ."""
    return np.log(np.full_like(sigma, 2 * tau) if tau > 0 else np.sqrt(2 * np.pi) * sigma)


def stored_names(spectrum: str) -> dict[str, str | None]:
    """The variable of a fit that holds each parameter, or None where the fit has no such thing.

    Under a free gain, only the components' spectra relative to one another can be measured.
    """
    names: dict[str, str | None] = {name: name for name in PARAMETERS}
    if spectrum != "rpl":
        names.update(dict.fromkeys(SPECTRAL))
    if spectrum == "gain":
        names.update(amplitude="relative_log_fluence", spectral_index="relative_spectral_index")
    return names


def from_public(public: np.ndarray, spectrum: str = "rpl") -> np.ndarray:
    theta = public.copy()
    each = rows(theta)
    each[:, AREA] *= LN10
    if spectrum == "rpl":
        each[:, AREA] += log_unit_area(theta[TAU], each[:, SIGMA])
    return theta


def to_public(theta: np.ndarray, spectrum: str = "rpl") -> np.ndarray:
    public = theta.copy()
    each = rows(public)
    if spectrum == "rpl":
        each[:, AREA] -= log_unit_area(theta[TAU], each[:, SIGMA])
    each[:, AREA] /= LN10
    return public


def public_jacobian(theta: np.ndarray, spectrum: str = "rpl") -> np.ndarray:
    """∂ public / ∂θ."""
    jacobian = np.eye(len(theta))
    areas = slots("amplitude", len(rows(theta)))
    if spectrum == "rpl":
        scales = TAU if theta[TAU] > 0 else areas + SIGMA
        jacobian[areas, scales] = -1 / theta[scales]
    jacobian[areas] /= LN10
    return jacobian


def theta_jacobian(theta: np.ndarray, spectrum: str) -> np.ndarray:
    """∂θ / ∂ public."""
    return np.linalg.inv(public_jacobian(theta, spectrum))


def log_spectra(theta: np.ndarray, freq: np.ndarray, ref_freq: float) -> np.ndarray:
    """ln of the fluence over (component, frequency): the running power law."""
    x, each = np.log(freq / ref_freq), rows(theta)[:, :, None]
    return each[:, AREA] + x * (each[:, INDEX] + x * each[:, RUNNING])


def rereference(
    theta: np.ndarray, old: float, new: float, dm_incoherent: float, constant: float
) -> np.ndarray:
    """The θ that gives the same pulse with the reference frequency `new` in place of `old`."""
    moved, x = theta.copy(), np.log(new / old)
    each = rows(moved)
    moved[TAU] *= np.exp(theta[TAU_INDEX] * x)
    each[:, AREA] += x * (each[:, INDEX] + x * each[:, RUNNING])
    each[:, INDEX] += 2 * x * each[:, RUNNING]
    each[:, ARRIVAL] += constant * (
        theta[DM] * (new ** theta[DM_INDEX] - old ** theta[DM_INDEX])
        - dm_incoherent * (new**-2.0 - old**-2.0)
    )
    return moved


def tallest(theta: np.ndarray) -> int:
    """The component whose arrival is the pulse's: the tallest at the reference frequency."""
    return int(np.argmax(rows(theta)[:, AREA] - np.log(rows(theta)[:, SIGMA])))
