"""A DM of each component's own."""

from typing import Any

import numpy as np

from pulsemorph.model.laws.base import Frequencies, Law, Quantity, Values
from pulsemorph.model.laws.optional import OPTIONAL_LAWS
from pulsemorph.model.parameter import Parameter
from pulsemorph.spectra.contract import DM_UNIT


@OPTIONAL_LAWS.register
class ComponentDispersion(Law):
    """K · component_dm · (ν^ε − ν_r^ε)"""

    name = "component dispersion"
    quantity = Quantity.ARRIVAL
    parameters = (
        Parameter(
            "component_dm",
            DM_UNIT,
            "the component's dispersion measure less dm",
            0.0,
            on_request=True,
            least_channels=2,
            stiffness=1e-6,
            offset_from="dm",
        ),
    )

    def evaluate(self, values: Values, where: Frequencies) -> Any:
        return values["component_dm"] * self.slopes(values, where)["component_dm"]

    def slopes(self, values: Values, where: Frequencies) -> dict[str, Any]:
        here, reference = (
            where.constant * freq ** values["dm_index"] for freq in (where.freq, where.ref_freq)
        )
        by_index = here * np.log(where.freq) - reference * np.log(where.ref_freq)
        return {"component_dm": here - reference, "dm_index": values["component_dm"] * by_index}
