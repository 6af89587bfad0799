"""Testing `dm_coherent` against the data, where the file did not state it."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from pulsemorph.fitting.detect.detection import Detection
from pulsemorph.fitting.policy import POLICY
from pulsemorph.fitting.search.sanity import least_smearing
from pulsemorph.fitting.solve.in_samples import SampleProblem
from pulsemorph.fitting.solve.problem import FittedModel
from pulsemorph.fitting.solve.several_starts import best_of


@dataclass(frozen=True)
class Alternative:
    """The other value that `dm_coherent` could have: 0 in place of the DM, or the DM for 0."""

    value: float
    is_given: bool  # whether the present value is the user's, which is never overridden

    @classmethod
    def of(cls, da: xr.DataArray) -> "Alternative | None":
        if not (da.attrs.get("dm_coherent_assumed") or da.attrs.get("dm_coherent_given")):
            return None
        present, dm = float(da["dm_coherent"]), float(da["dm_incoherent"])
        # The attributes no longer hold if channels were merged, or the value was changed, since.
        held = da.attrs.get("dm_coherent_read", present) == present
        other = da.attrs.get("dm_coherent_alternative", 0.0 if present else dm)
        if not held or other == present:
            return None
        return cls(float(other), not da.attrs.get("dm_coherent_assumed"))

    def is_promising(self, detection: Detection) -> bool:
        """Whether the first model fits the sub-bands better with it."""
        coarse, model = detection.coarse, detection.fitted.model
        grid, tau = coarse.full_grid, model.tau * model.tau_factor(coarse.grid.centre)
        now, then = (least_smearing(grid, model.dm - dm) for dm in (grid.dm_coherent, self.value))
        if then > now + POLICY.most_smearing * np.hypot(model["burst_width"].max(), tau):
            return False
        bands = coarse.coarsened(model.dm)[1]
        rival = coarse.on(replace(bands, grid=replace(bands.grid, dm_coherent=self.value)))
        own = coarse.on(bands)
        starts = [model, model.set(scattering_timescale=0, burst_width=model["burst_width"] / 2)]
        return best_of(rival, starts).chi2 < best_of(own, starts).chi2 - POLICY.plausible_bic

    @staticmethod
    def wins(
        own: tuple[SampleProblem, FittedModel], rival: tuple[SampleProblem, FittedModel]
    ) -> bool:
        """Many components can imitate smearing, so with more of them it must win by far."""
        (problem, fitted), (other_problem, other) = own, rival
        has_more = other.model.components > fitted.model.components
        if has_more and POLICY.is_slight(fitted.signal, other.signal):
            return False
        if other_problem.data.size != problem.data.size:
            return False
        needed = max(
            POLICY.other_smearing * other.chi2_inflation, POLICY.least_share * other.signal
        )
        return other_problem.bic(other) < problem.bic(fitted) - needed

    def note(self, present: float) -> str:
        if self.is_given:
            return (
                f"The data fit clearly better with dm_coherent={self.value:g} than with the "
                f"{present:g} that you gave. Check it, since it moves DM and scattering."
            )
        return (
            f"dm_coherent was in doubt. The data fit clearly better with {self.value:g} "
            f"than with the assumed {present:g}, so that was used. Pass dm_coherent= to decide."
        )
