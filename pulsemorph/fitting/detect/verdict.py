"""Whether a candidate is a pulse, and if not, why."""

from dataclasses import dataclass

import numpy as np

UNDISPERSED = "is undispersed"


@dataclass(frozen=True)
class Verdict:
    """All in S/N²."""

    evidence: float
    threshold: float
    least_threshold: float  # for a pulse just where one is expected
    dm_range: tuple[float, float] | None  # None where nothing was searched
    objection: str = ""  # why it is interference, however bright

    @property
    def note(self) -> str:
        """For a result that has no pulse."""
        snr = np.sqrt(max(self.evidence, 0))
        if self.objection:
            return (
                f"The best candidate, of S/N {snr:.1f}, {self.objection}, so it was taken for "
                "interference. To fit it anyway, give a guess of arrival_time."
            )
        note = f"The best candidate has S/N {snr:.1f}, and {np.sqrt(self.threshold):.1f} is needed."
        if self.dm_range and np.ptp(self.dm_range):
            low, high = self.dm_range
            note += (
                f' DM was searched from {low:.6g} to {high:.6g}; bounds={{"dm": ...}} widens that.'
            )
        return note
