"""The dispersion delay that is left in the data."""

from typing import Any

import numpy as np

from pulsemorph.model.laws.base import Frequencies, Law, Quantity, Values
from pulsemorph.model.parameter import Parameter
from pulsemorph.spectra.contract import DM_UNIT


class Dispersion(Law):
    """K [DM (ν^ε − ν_r^ε) − DM_incoherent (ν_k⁻² − ν_r⁻²) − DM_coherent (ν⁻² − ν_k⁻²)]"""

    name = "dispersion"
    quantity = Quantity.ARRIVAL
    parameters = (
        Parameter(
            "dm", DM_UNIT, "total dispersion measure", shared=True, least_channels=2, stiffness=1e-6
        ),
        Parameter(
            "dm_index",
            "",
            "exponent of the dispersion law",
            -2.0,
            shared=True,
            on_request=True,
            least_channels=3,
            bounds=lambda grid, ref_freq: (-6.0, -0.1),
            stiffness=4.0,
        ),
    )

    def evaluate(self, values: Values, where: Frequencies) -> Any:
        index, between = values["dm_index"], where.centre**-2.0
        return where.constant * (
            values["dm"] * (where.freq**index - where.ref_freq**index)
            - where.dm_incoherent * (between - where.ref_freq**-2.0)
            - where.dm_coherent * (where.freq**-2.0 - between)
        )

    def slopes(self, values: Values, where: Frequencies) -> dict[str, Any]:
        power = where.constant * where.freq ** values["dm_index"]
        by_dm = power - where.constant * where.ref_freq ** values["dm_index"]
        by_index = values["dm"] * (by_dm * np.log(where.ref_freq) + power * where.log_ratio)
        return {"dm": by_dm, "dm_index": by_index}
