"""Laws that a model has only if its user names their parameters. At 0 they change nothing."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from pulsemorph.model.laws.base import Law
from pulsemorph.model.parameter import Parameter
from pulsemorph.model.registry import Registry

OPTIONAL_LAWS: Registry[Law] = Registry("law")


def optional_parameters() -> dict[str, Parameter]:
    return {each.name: each for law in OPTIONAL_LAWS.values() for each in law.parameters}


def laws_for(values: Mapping[str, Any], free: Collection[str] = ()) -> tuple[Law, ...]:
    """Those with a parameter that is free, or whose value is not 0."""
    return tuple(
        law
        for law in OPTIONAL_LAWS.values()
        if any(each.name in free or np.any(values.get(each.name, 0)) for each in law.parameters)
    )
