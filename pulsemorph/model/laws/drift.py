"""A delay that is linear in frequency, as in the sub-bursts of repeating FRBs."""

from typing import Any

from pulsemorph.model.laws.base import Frequencies, Law, Quantity, Values
from pulsemorph.model.laws.optional import OPTIONAL_LAWS
from pulsemorph.model.parameter import Parameter


@OPTIONAL_LAWS.register
class Drift(Law):
    """drift · (ν − ν_r)"""

    name = "drift"
    quantity = Quantity.ARRIVAL
    parameters = (
        Parameter(
            "drift",
            "s/MHz",
            "the component's extra delay for each MHz above ref_freq",
            0.0,
            on_request=True,
            least_channels=3,
        ),
    )

    def evaluate(self, values: Values, where: Frequencies) -> Any:
        return values["drift"] * (where.freq - where.ref_freq)

    def slopes(self, values: Values, where: Frequencies) -> dict[str, Any]:
        return {"drift": where.freq - where.ref_freq}
