"""Where each parameter sits in the vector θ. Only `PulseModel` uses this."""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np

from pulsemorph.model.laws.base import Law
from pulsemorph.model.laws.dispersion import Dispersion
from pulsemorph.model.laws.scattering import Scattering
from pulsemorph.model.laws.spectral import LOG_FLUENCE, SpectralLaw
from pulsemorph.model.parameter import Parameter
from pulsemorph.model.shapes.base import Shape

DISPERSION, SCATTERING = Dispersion(), Scattering()


@dataclass(frozen=True, eq=False)
class Layout:
    """θ is the shared parameters, and then those of each component in turn."""

    laws: tuple[Law, ...]
    shared: tuple[Parameter, ...]
    own: tuple[Parameter, ...]
    by_name: dict[str, Parameter]
    places: dict[str, int | slice]

    @cached_property
    def columns(self) -> dict[str, Any]:
        """Like `places`, but giving each component's parameters as a column."""
        return {
            name: self.places[name] if each.shared else (self.places[name], None)
            for name, each in self.by_name.items()
        }

    def size(self, components: int) -> int:
        return len(self.shared) + components * len(self.own)

    def rows(self, vector: np.ndarray) -> np.ndarray:
        """A view of the components' part of a vector like θ, as (component, parameter)."""
        return vector[len(self.shared) :].reshape(-1, len(self.own))


@cache
def layout_of(shape: Shape, spectrum: SpectralLaw, extra_laws: tuple[Law, ...]) -> Layout:
    """With the paper's model, this is the order in which the analytic kernel reads θ."""
    extras = [parameter for law in extra_laws for parameter in law.parameters]
    every = [*DISPERSION.parameters, *SCATTERING.parameters, LOG_FLUENCE, *spectrum.parameters]
    every += [*shape.parameters, *extras]
    shared = tuple(parameter for parameter in every if parameter.shared)
    own = tuple(parameter for parameter in every if not parameter.shared)
    places: dict[str, int | slice] = {each.name: i for i, each in enumerate(shared)}
    places |= {each.name: slice(len(shared) + i, None, len(own)) for i, each in enumerate(own)}
    places["amplitude"] = places[LOG_FLUENCE.name]
    laws = DISPERSION, SCATTERING, spectrum, *extra_laws
    return Layout(laws, shared, own, {each.name: each for each in (*shared, *own)}, places)


@cache
def names_and_owners(layout: Layout, components: int) -> tuple[list[str], list[int | None]]:
    """For each entry of θ, its parameter's name, and its component or None if it is shared."""
    names = [each.name for each in (*layout.shared, *layout.own * components)]
    owners: list[int | None] = [index for index in range(components) for _ in layout.own]
    return names, [*[None] * len(layout.shared), *owners]
