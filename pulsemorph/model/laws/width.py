"""How the intrinsic width depends on frequency."""

from typing import Any

import numpy as np

from pulsemorph.model.laws.base import Frequencies, Law, Quantity, Values
from pulsemorph.model.laws.optional import OPTIONAL_LAWS
from pulsemorph.model.parameter import Parameter


@OPTIONAL_LAWS.register
class WidthPowerLaw(Law):
    """σ(ν) = σ_r (ν / ν_r)^width_index. The law gives what that adds to σ_r."""

    name = "width"
    quantity = Quantity.WIDTH
    parameters = (
        Parameter(
            "width_index",
            "",
            "exponent of the intrinsic width's change with frequency",
            0.0,
            shared=True,
            on_request=True,
            least_channels=2,
            bounds=lambda grid, ref_freq: (-6.0, 6.0),
            stiffness=0.1,
        ),
    )

    def evaluate(self, values: Values, where: Frequencies) -> Any:
        return values["burst_width"] * np.expm1(values["width_index"] * where.log_ratio)

    def slopes(self, values: Values, where: Frequencies) -> dict[str, Any]:
        added = np.expm1(values["width_index"] * where.log_ratio)
        by_index = values["burst_width"] * (1 + added) * where.log_ratio
        return {"burst_width": added, "width_index": by_index}
