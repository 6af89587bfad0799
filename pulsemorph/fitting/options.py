"""The arguments of `fit()`, checked."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from pulsemorph.errors import ParameterError
from pulsemorph.fitting.guess import Guess, read_guess
from pulsemorph.model import parameters as par
from pulsemorph.model.grid import WRAPS, Sampling, parse_choice, parse_upsample
from pulsemorph.model.laws import RUNNING_POWER_LAW, SPECTRAL_LAWS
from pulsemorph.model.laws.base import Law
from pulsemorph.model.laws.optional import laws_for
from pulsemorph.model.laws.spectral import SpectralLaw
from pulsemorph.model.screens import SCREENS, THIN
from pulsemorph.model.screens.base import Screen
from pulsemorph.noise.base import NoiseModel
from pulsemorph.noise.harmonic import HarmonicNoise
from pulsemorph.noise.weighting import EqualWeights, WhiteNoise


@dataclass(frozen=True, eq=False)
class Options:
    """None stands for "auto". A value in `fix` or `bounds` has one row, or one per component."""

    components: int | None = None
    scattering: bool | None = None
    spectrum: SpectralLaw | None = None
    baseline: bool = True
    upsample: tuple[int, int] | None = None
    wrap: str = "exact"
    guess: Guess = field(default_factory=Guess)
    fix: Mapping[str, np.ndarray] = field(default_factory=dict)
    bounds: Mapping[str, np.ndarray] = field(default_factory=dict)
    free: tuple[str, ...] = ()
    weighted: bool = True
    ref_freq: float | None = None
    screen: Screen | None = THIN
    noise_model: str = "auto"

    @property
    def extra_laws(self) -> tuple[Law, ...]:
        return laws_for({**self.guess.values, **self.fix}, self.free)

    @property
    def noise(self) -> type[NoiseModel]:
        return (
            (HarmonicNoise if self.measures_noise else WhiteNoise)
            if self.weighted
            else EqualWeights
        )

    @property
    def measures_noise(self) -> bool:
        """Whether to look for more in the noise than a white level in each channel."""
        return self.noise_model != "white"

    @property
    def sampling(self) -> Sampling:
        return Sampling(self.upsample, self.wrap)

    @property
    def kernel_options(self) -> list[str]:
        """Those in use that only a fit of Gaussians, sample by sample, can honour."""
        in_use = {
            "upsample": self.upsample is not None,
            "wrap": self.wrap != "exact",
            "baseline": not self.baseline,
        }
        return [name for name, used in in_use.items() if used]

    @property
    def for_components(self) -> list[str]:
        """The named parameters that would change the pulse's shape."""
        named = {*self.fix, *self.bounds, *self.guess.values} & set(par.PER_COMPONENT)
        named |= {each.name for law in self.extra_laws for each in law.parameters}
        return sorted(named - {"drift"})

    def for_any_shape(self) -> "Options":
        """With only what they say of dispersion, scattering and the noise."""

        def shared(given: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
            return {name: values for name, values in given.items() if name in par.GLOBAL}

        return Options(
            scattering=self.scattering,
            guess=Guess(shared(self.guess.values), self.guess.ref_freq),
            fix=shared(self.fix),
            bounds=shared(self.bounds),
            ref_freq=self.ref_freq,
            screen=self.screen or THIN,
            noise_model=self.noise_model,
        )

    def for_noise(self) -> "Options":
        """For the fit around which the noise is measured. Fits that differ in their model of the
        pulse then have the same noise, and their χ² can be compared.
        """
        plain, of_dm = self.for_any_shape(), ("dm", "dm_index")
        fix, bounds = (
            {n: v for n, v in given.items() if n in of_dm} for given in (plain.fix, plain.bounds)
        )
        guess = Guess({n: v for n, v in self.guess.values.items() if n in of_dm})
        return replace(plain, scattering=None, screen=THIN, fix=fix, bounds=bounds, guess=guess)

    def check_for_template(self) -> None:
        named = [
            f"{name}=" for name in self.kernel_options + ["components"] * bool(self.components)
        ]
        if self.spectrum and self.spectrum.free_amplitudes and not self.spectrum.relative:
            named.append(f"spectrum={self.spectrum.name!r}")
        if named := named + self.for_components:
            raise ParameterError(
                f"{', '.join(named)} applies to Gaussians, not to a template. "
                'Leave it out, or use shape="gaussian".'
            )

    @property
    def has_choices(self) -> bool:
        """Whether the components, the spectrum or the scattering are left to the fit."""
        return None in (self.components, self.spectrum, self.scattering)

    @property
    def asks_for_tail(self) -> bool:
        return self.scattering is not False and "scattering_timescale" not in self.fix

    @property
    def has_lists(self) -> bool:
        """Whether something is fixed or bounded for each component separately."""
        return any(len(values) > 1 for values in (*self.fix.values(), *self.bounds.values()))

    def reordered(self, order: np.ndarray) -> "Options":
        def pick(given: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
            return {name: v[order] if len(v) > 1 else v for name, v in given.items()}

        return replace(self, fix=pick(self.fix), bounds=pick(self.bounds))

    def to_json(self) -> str:
        """Text from which `parse_options(**json.loads(text))` gives these options back."""
        values = {item.name: getattr(self, item.name) for item in fields(self)}
        values["spectrum"] = self.spectrum and self.spectrum.name
        values["screen"] = self.screen and self.screen.name
        for name in ("components", "scattering", "spectrum", "upsample", "screen"):
            values[name] = "auto" if values[name] is None else values[name]
        values["guess"] = self.guess.to_dict() or None
        return json.dumps(values, default=np.ndarray.tolist, sort_keys=True)


def parse_options(
    *,
    components: int | str = "auto",
    scattering: bool | str = "auto",
    spectrum: str = "auto",
    baseline: bool = True,
    upsample: Any = "auto",
    wrap: str = "exact",
    guess: Any = None,
    fix: Mapping[str, Any] | None = None,
    bounds: Mapping[str, Any] | None = None,
    free: Iterable[str] | str = (),
    weighted: bool = True,
    ref_freq: float | None = None,
    screen: str = "thin",
    noise_model: str = "auto",
    **unknown: Any,
) -> Options:
    if unknown:
        known = ", ".join(item.name for item in fields(Options))
        raise ParameterError(f"Unknown fit option {', '.join(unknown)}. The options are {known}.")
    start = read_guess(guess)
    fixed = {name: par.as_numbers(name, value) for name, value in _named(fix, "fix").items()}
    limits = {name: _limits(name, value) for name, value in _named(bounds, "bounds").items()}
    freed = (free,) if isinstance(free, str) else tuple(free or ())
    par.check_names(freed, "free")
    if both := set(freed) & set(fixed):
        raise ParameterError(f"{', '.join(both)} is both fixed and free. Name it in one place.")
    # An index that was only measured must not turn into one that is known.
    inherited = (
        set(start.free) - set(fixed) - ({"scattering_index"} if scattering is False else set())
    )
    freed = tuple(sorted({*freed, *inherited}))
    given = [start.values, fixed, limits]
    count = _component_count(components, given, start.count)
    _check_within(fixed, limits, "fixed value")
    _check_within(start.values if start.count is None else {}, limits, "guess")
    return Options(
        count,
        _scattering(scattering, fixed, limits, freed),
        _spectrum(spectrum, {*fixed, *limits, *freed}),
        parse_choice("baseline", baseline, (True, False)),
        parse_upsample(upsample),
        parse_choice("wrap", wrap, WRAPS),
        start,
        fixed,
        limits,
        freed,
        parse_choice("weighted", weighted, (True, False)),
        start.ref_freq if ref_freq is None else float(par.as_numbers("ref_freq", ref_freq)[0]),
        SCREENS.get(parse_choice("screen", screen, (*SCREENS, "auto"))),
        parse_choice("noise_model", noise_model, ("auto", "white")),
    )


def _named(values: Mapping[str, Any] | None, argument: str) -> Mapping[str, Any]:
    if values is not None and not isinstance(values, Mapping):
        raise ParameterError(f"{argument} must be a dict by parameter name, not {values!r}.")
    par.check_names(values or {}, argument)
    return values or {}


def _limits(name: str, value: Any) -> np.ndarray:
    value = par.in_own_units(name, value)
    try:
        limits = np.array(value, dtype=float, ndmin=2)
    except (TypeError, ValueError):
        limits = np.empty(0)
    if limits.shape[1:] != (2,) or (par.is_shared(name) and len(limits) > 1):
        raise ParameterError(f"The bounds of {name} must be (low, high), not {value!r}.")
    limits = np.where(np.isnan(limits), [-np.inf, np.inf], limits)
    positive = name in ("burst_width", "scattering_timescale")
    if (limits[:, 0] >= limits[:, 1]).any() or (positive and (limits[:, 1] <= 0).any()):
        raise ParameterError(f"The bounds {value!r} leave {name} no room. To hold it, use fix=.")
    return limits


def _check_within(values: Mapping[str, Any], limits: Mapping[str, Any], what: str) -> None:
    for name in values.keys() & limits.keys():
        if np.any((values[name] < limits[name][:, 0]) | (values[name] > limits[name][:, 1])):
            raise ParameterError(f"The {what} of {name} is outside its bounds. Change one of them.")


def _component_count(components: Any, given: list[Any], earlier: int | None) -> int | None:
    """Lists, an earlier fit and a fixed arrival all say how many components there are."""
    counts = {len(value) for values in given for value in values.values() if len(value) > 1}
    if not (isinstance(components, str) and components == "auto"):
        if not isinstance(components, int | np.integer) or components < 1 or components is True:
            raise ParameterError(f'components must be "auto" or a count, not {components!r}.')
        # A guess may cover fewer components than are asked for; the rest are searched for.
        guessed = {len(value) for value in given[0].values() if 1 < len(value) < components}
        constrained = {len(value) for values in given[1:] for value in values.values()}
        counts = (counts - (guessed - constrained)) | {int(components)}
    if len(counts) > 1:
        raise ParameterError(
            f"components, guess, fix and bounds disagree on the number of components: "
            f"{sorted(counts)}. Give one value for each component, or one for all."
        )
    return counts.pop() if counts else 1 if earlier or "arrival_time" in given[1] else None


def _scattering(
    scattering: Any, fixed: Mapping[str, Any], limits: Mapping[str, Any], freed: tuple[str, ...]
) -> bool | None:
    name = "scattering_timescale"
    choice = parse_choice("scattering", scattering, ("auto", True, False))
    implied = None
    if name in fixed:
        implied = bool(fixed[name][0] > 0)
    elif name in freed or (name in limits and limits[name][0, 0] > 0):
        implied = True
    if choice != "auto" and implied not in (None, choice):
        raise ParameterError(f"scattering={choice} contradicts what was given for {name}.")
    if choice is False and "scattering_index" in freed:
        raise ParameterError("scattering_index cannot be free with scattering=False.")
    return implied if choice == "auto" else choice


def _spectrum(spectrum: Any, constrained: set[str]) -> SpectralLaw | None:
    """To constrain a parameter of the spectrum is to choose the first law that has it."""
    choice = parse_choice("spectrum", spectrum, ("auto", *SPECTRAL_LAWS))
    law = SPECTRAL_LAWS.get(choice)
    smooth = {
        each: {"amplitude", *(parameter.name for parameter in each.parameters)}
        for each in SPECTRAL_LAWS.values()
        if not each.free_amplitudes
    }
    if not (named := constrained & set().union(*smooth.values())):
        return law
    suitable = [each for each, names in smooth.items() if named <= names]
    if suitable and law in (None, *suitable):
        return law or suitable[0]
    why = "the channels' amplitudes are free, so " * bool(law and law.free_amplitudes)
    raise ParameterError(
        f"With spectrum={choice!r} {why}there is no {min(named)} to fix, free or bound. "
        f'Leave it out, or use spectrum="{(suitable or [RUNNING_POWER_LAW])[0].name}".'
    )
