"""The DM that was removed inside channels, and who says so."""

from dataclasses import dataclass
from typing import Any

from pulsemorph.io.common.base import Options

ORIGIN_ATTRS = (
    "dm_coherent_assumed",
    "dm_coherent_given",
    "dm_coherent_alternative",
    "dm_coherent_read",
)


@dataclass(frozen=True)
class Smearing:
    """The DM that the backend removed inside its channels, and each averaging of channels since.

    An averaging is the DM at which the channels were aligned, and how many became one.
    """

    backend_dm: float = 0.0
    stated: bool = False
    averagings: tuple[tuple[float, float], ...] = ()

    def after_averaging(self, backend_dm: float) -> float:
        """The DM that leaves a wide channel the smearing that its narrow ones had."""
        coherent = backend_dm
        for dm, count in self.averagings:
            coherent = dm - (dm - coherent) / count
        return coherent

    def resolve(self, options: Options, assumed: list[str]) -> tuple[float, dict[str, Any]]:
        """`dm_coherent`, and the attributes that say where it came from."""
        if "dm_coherent" in options:
            return options["dm_coherent"], {
                "dm_coherent_given": 1,
                "dm_coherent_read": options["dm_coherent"],
            }
        coherent = self.after_averaging(self.backend_dm)
        if self.stated:
            return coherent, {}
        attrs: dict[str, Any] = {"dm_coherent_assumed": 1, "dm_coherent_read": coherent}
        if self.averagings:
            other = 0.0 if self.backend_dm else self.averagings[0][0]
            attrs["dm_coherent_alternative"] = self.after_averaging(other)
        assumed.append(
            f"Channels hold no smearing at DM {coherent:g} (set dm_coherent=)."
            if coherent
            else "No dispersion was removed inside channels (set dm_coherent=)."
        )
        return coherent, attrs
