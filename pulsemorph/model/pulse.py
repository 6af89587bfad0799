"""A pulse: its shape, screen and laws, and the values of their parameters.

The solver works on one vector of those values, θ. Everything else asks for parameters by name.
θ differs from the public parameters in one place. The paper's `amplitude` changes meaning at τ = 0,
so θ holds `log_fluence`, the natural logarithm of the fluence at the reference frequency.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from pulsemorph.errors import ParameterError
from pulsemorph.model.dm_change import DMChange
from pulsemorph.model.laws import RUNNING_POWER_LAW
from pulsemorph.model.laws.base import Frequencies, Law, Quantity, Values
from pulsemorph.model.laws.optional import laws_for, optional_parameters
from pulsemorph.model.laws.spectral import SpectralLaw
from pulsemorph.model.layout import SCATTERING, Layout, layout_of, names_and_owners
from pulsemorph.model.parameter import Parameter
from pulsemorph.model.parameters import as_numbers, check_names
from pulsemorph.model.screens import THIN
from pulsemorph.model.screens.base import Screen
from pulsemorph.model.shapes import GAUSSIAN
from pulsemorph.model.shapes.base import Shape

LN10 = float(np.log(10))


@dataclass(frozen=True, eq=False)
class PulseModel:
    """`model[name]` is a number for a shared parameter, and else an array over the components."""

    theta: np.ndarray
    ref_freq: float
    spectrum: SpectralLaw = RUNNING_POWER_LAW
    screen: Screen = THIN
    shape: Shape = GAUSSIAN
    extra_laws: tuple[Law, ...] = ()
    dm_change: DMChange | None = None  # of a rigid pulse, while its spectrum was summed
    # How a fit may move it:
    scattered: bool = True  # whether τ is fitted, rather than 0
    loose: bool = False  # whether the parameters that are fitted on request are free yet
    rigid: bool = False  # whether the components keep their widths, spacings and ratios

    @classmethod
    def blank(cls, ref_freq: float, components: int = 1, **parts: Any) -> Self:
        """With each parameter at its default, or at 0."""
        layout = cls(np.empty(0), ref_freq, **parts)._layout
        defaults = [each.default or 0.0 for each in (*layout.shared, *layout.own * components)]
        return cls(np.array(defaults), ref_freq, **parts)

    @classmethod
    def of(cls, values: Mapping[str, Any], ref_freq: float, **parts: Any) -> Self:
        """From public parameters by name. Those that have a default may be left out."""
        optional = optional_parameters()
        check_names(
            values, "the parameters", cls.blank(ref_freq, **parts).public_parameters | optional
        )
        parts["extra_laws"] = laws_for({}, list(values))
        known = cls.blank(ref_freq, **parts).public_parameters
        if missing := [n for n, each in known.items() if each.default is None and n not in values]:
            raise ParameterError(f"The model needs a value for {' and '.join(missing)}.")
        numbers = {name: as_numbers(name, value) for name, value in values.items()}
        lengths = {name: len(value) for name, value in numbers.items() if len(value) > 1}
        if len(set(lengths.values())) > 1:
            raise ParameterError(
                f"Give one value for each component; the lengths differ: {lengths}."
            )
        public = cls.blank(ref_freq, max(lengths.values(), default=1), **parts).set(**numbers)
        return public.from_public(public.theta)

    # Parameters by name

    def __getitem__(self, name: str) -> Any:
        return self.theta[self._layout.places[name]]

    @property
    def dm(self) -> float:
        return self["dm"]

    @property
    def tau(self) -> float:
        return self["scattering_timescale"]

    @property
    def components(self) -> int:
        return (len(self.theta) - len(self._layout.shared)) // len(self._layout.own)

    @property
    def parameters(self) -> dict[str, Parameter]:
        return self._layout.by_name

    @property
    def public_parameters(self) -> dict[str, Parameter]:
        return {_public_name(name): each for name, each in self.parameters.items()}

    @property
    def spectral_names(self) -> tuple[str, ...]:
        return "log_fluence", *(each.name for each in self.spectrum.parameters)

    @property
    def values(self) -> Values:
        """As the laws take them."""
        theta = self.theta
        return {name: theta[at] for name, at in self._layout.columns.items()}

    def set(self, **values: Any) -> Self:
        theta = self.theta.copy()
        for name, value in values.items():
            place = self._layout.places[name]
            if not isinstance(value, float):
                value = np.asarray(value).ravel()[0 if isinstance(place, int) else slice(None)]
            theta[place] = value
        return self.with_theta(theta)

    # Vectors like θ

    def with_theta(self, theta: np.ndarray) -> Self:
        # Every step of a descent comes here. Unlike `replace`, this keeps the layout.
        other = object.__new__(type(self))
        vars(other).update(vars(self), theta=theta)
        return other

    def place(self, name: str) -> int | slice:
        """The index of a parameter in θ, or in any vector like it."""
        return self._layout.places[name]

    def entries(self, name: str) -> np.ndarray:
        """The same as an array of positions."""
        return np.atleast_1d(np.arange(len(self.theta))[self.place(name)])

    def mask(self, *names: str) -> np.ndarray:
        chosen = np.zeros(len(self.theta), bool)
        for name in names:
            chosen[self.place(name)] = True
        return chosen

    def entries_of(self, components: Any) -> np.ndarray:
        """The positions of the shared parameters, and then of those of these components."""
        index = np.arange(len(self.theta))
        return np.concatenate(
            [index[: len(self._layout.shared)], self._layout.rows(index)[components].ravel()]
        )

    @property
    def entries_by_component(self) -> np.ndarray:
        """Over (component, parameter), the positions of all `parameters`, shared ones included."""
        shared, own = len(self._layout.shared), len(self._layout.own)
        first = np.arange(shared + own)
        return first + own * np.arange(self.components)[:, None] * (first >= shared)

    @property
    def names(self) -> list[str]:
        """The parameter that each entry holds."""
        return names_and_owners(self._layout, self.components)[0]

    @property
    def owners(self) -> list[int | None]:
        """The component that each entry belongs to; None where it is shared."""
        return names_and_owners(self._layout, self.components)[1]

    def stored_name(self, name: str) -> str | None:
        """The variable of a fit that holds a parameter, or None where the fit has no such thing."""
        spectral = name in self.spectral_names or name == "amplitude"
        return self.spectrum.stored_name(_public_name(name)) if spectral else name

    @property
    def labels(self) -> list[str]:
        """A name for each entry: "dm", "burst_width", or "burst_width[1]" among several."""
        ends = [f"[{i}]" for i in range(self.components)] if self.components > 1 else [""]
        own = [self.stored_name(each.name) or _public_name(each.name) for each in self._layout.own]
        return [each.name for each in self._layout.shared] + [n + end for end in ends for n in own]

    # Other models

    def only(self, components: Any) -> Self:
        """These components, in this order."""
        return self.with_theta(self.theta[self.entries_of(components)])

    def plus(self, other: Self) -> Self:
        """With the components of another model of the same parts after these."""
        return self.with_theta(np.append(self.theta, self._layout.rows(other.theta)))

    def with_parts(self, **parts: Any) -> Self:
        """With other parts. Parameters that both models have keep their values."""
        changed = replace(self, **parts)
        if changed._layout.places == self._layout.places:
            return changed
        kinds = {name: getattr(changed, name) for name in ("spectrum", "shape", "extra_laws")}
        changed = changed.with_theta(self.blank(self.ref_freq, self.components, **kinds).theta)
        return changed.set(
            **{name: self[name] for name in changed.parameters if name in self.parameters}
        )

    def under(self, screen: Screen) -> Self:
        """Behind another screen, with the same mean delay of the tail."""
        if screen == self.screen:
            return self
        tau = self.tau * self.screen.mean_delay / screen.mean_delay
        return replace(self, screen=screen).set(scattering_timescale=tau)

    def with_shared_of(self, other: Self) -> Self:
        """With another model's DM, τ and other shared parameters."""
        return self.set(
            **{
                n: other[n]
                for n, each in other.parameters.items()
                if each.shared and n in self.parameters
            }
        )

    def flat(self) -> Self:
        """With unit fluence and the default spectrum in every component."""
        return self.set(**{n: self.parameters[n].default or 0.0 for n in self.spectral_names})

    def delayed(self, seconds: Any) -> Self:
        return self.set(arrival_time=self["arrival_time"] + seconds)

    def relative_to(self, component: int, *names: str) -> Self:
        """With these parameters counted from those of one component."""
        return self.set(**{name: self[name] - self[name][component] for name in names})

    def with_offsets_absorbed(self) -> Self:
        """The same pulse, in which the first component has no offset from a shared parameter."""
        model = self
        for name, parameter in self.parameters.items():
            if shared := parameter.offset_from:
                model = model.set(**{shared: model[shared] + model[name][0]}).relative_to(0, name)
        return model

    def rereferenced(
        self, ref_freq: float, constant: float = 0.0, dm_incoherent: float = 0.0
    ) -> Self:
        """The same pulse, described at another reference frequency.

        Arrival times move along the dispersion curve, less the part that `dm_incoherent` removed.
        """
        freq = np.array([float(ref_freq)])
        new = Frequencies(freq, freq, self.ref_freq, constant, dm_incoherent)
        values, quantities = self.values, self.evaluate(new)
        changes = {
            "arrival_time": quantities[Quantity.ARRIVAL],
            "burst_width": quantities[Quantity.WIDTH],
        }
        for law in self._layout.laws:
            changes |= law.rereferenced(values, new)
        return replace(self.set(**changes), ref_freq=float(ref_freq))

    # The pulse at some frequencies

    def evaluate(self, where: Frequencies) -> dict[Quantity, Any]:
        """Each quantity, as an array that broadcasts to (component, frequency)."""
        values = self.values
        quantities: dict[Quantity, Any] = dict.fromkeys(Quantity, 0.0)
        quantities[Quantity.ARRIVAL] = values["arrival_time"]
        quantities[Quantity.WIDTH] = values["burst_width"]
        for law in self._layout.laws:
            quantities[law.quantity] = quantities[law.quantity] + law.evaluate(values, where)
        return quantities

    def slopes(self, where: Frequencies) -> dict[str, tuple[Quantity, Any]]:
        """For each parameter, the quantity that it moves and the derivative of that."""
        values = self.values
        slopes = {"arrival_time": (Quantity.ARRIVAL, 1.0), "burst_width": (Quantity.WIDTH, 1.0)}
        for law in self._layout.laws:
            for name, slope in law.slopes(values, where).items():
                slopes[name] = law.quantity, slopes.get(name, (None, 0.0))[1] + slope
        return slopes

    def log_spectra(self, freq: np.ndarray) -> np.ndarray:
        """ln of the fluence over (component, frequency)."""
        logs = self.spectrum.evaluate(self.values, Frequencies(freq, freq, self.ref_freq))
        return np.asarray(logs)

    def shares(self, freq: np.ndarray) -> np.ndarray:
        """Each component's share of the fluence, over (component, frequency)."""
        logs = self.log_spectra(freq)
        areas = np.exp(logs - logs.max(axis=0))
        return np.asarray(areas / areas.sum(axis=0))

    def tau_factor(self, freq: float) -> float:
        """τ at `freq` over τ at the reference frequency."""
        where = Frequencies(np.array(freq), np.array(freq), self.ref_freq)
        return float(SCATTERING.slopes(self.values, where)["scattering_timescale"])

    @property
    def tallest(self) -> int:
        """The component whose arrival is the pulse's: the tallest at the reference frequency."""
        return int(np.argmax(self["log_fluence"] - np.log(self["burst_width"])))

    # The public parameters, as a vector like θ

    @property
    def log_unit_fluence(self) -> np.ndarray:
        """ln of each component's fluence at `amplitude` 0: 2τ if scattered, else √(2π) σ."""
        width = self["burst_width"]
        return np.log(
            np.full_like(width, 2 * self.tau) if self.tau > 0 else np.sqrt(2 * np.pi) * width
        )

    def public(self) -> np.ndarray:
        offset = 0.0 if self.spectrum.free_amplitudes else self.log_unit_fluence
        return self.set(log_fluence=(self["log_fluence"] - offset) / LN10).theta

    def from_public(self, public: np.ndarray) -> Self:
        model = self.with_theta(public)
        offset = 0.0 if self.spectrum.free_amplitudes else model.log_unit_fluence
        return model.set(log_fluence=model["amplitude"] * LN10 + offset)

    def public_jacobian(self) -> np.ndarray:
        """∂ public / ∂θ."""
        jacobian, amplitudes = np.eye(len(self.theta)), self.entries("amplitude")
        if not self.spectrum.free_amplitudes:
            scales = self.entries("scattering_timescale" if self.tau > 0 else "burst_width")
            jacobian[amplitudes, scales] = -1 / self.theta[scales]
        jacobian[amplitudes] /= LN10
        return jacobian

    def theta_jacobian(self) -> np.ndarray:
        """∂θ / ∂ public."""
        return np.linalg.inv(self.public_jacobian())

    def jacobian_of(self, change: Callable[[Self], Self]) -> np.ndarray:
        """The derivative of θ after `change` by θ before it, for a change that is nearly linear."""
        steps, after = 1e-4 * np.abs(self.theta) + 1e-7, change(self).theta
        moved = [change(self.with_theta(self.theta + step)).theta for step in np.diag(steps)]
        return np.asarray((moved - after).T / steps)

    @cached_property
    def _layout(self) -> Layout:
        return layout_of(self.shape, self.spectrum, self.extra_laws)


def _public_name(name: str) -> str:
    return "amplitude" if name == "log_fluence" else name
