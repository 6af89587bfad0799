"""What came of fitting one spectrum, whatever its shape and its noise."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import xarray as xr

from pulsemorph.fitting.detect.verdict import Verdict
from pulsemorph.fitting.errors.covariance import Errors
from pulsemorph.fitting.results.assemble import assemble
from pulsemorph.fitting.results.measuring import measure
from pulsemorph.fitting.search.sanity import unit_warnings
from pulsemorph.fitting.select.choice import Choice
from pulsemorph.fitting.solve.problem import FittedModel, Problem
from pulsemorph.fitting.spectrum import Spectrum
from pulsemorph.model.laws.optional import optional_parameters


@dataclass(frozen=True, eq=False)
class Outcome:
    spectrum: Spectrum
    problem: Problem
    values: dict[str, Any]  # the result's variables, by name
    fitted: FittedModel | None = None  # None where there is no pulse
    errors: Errors | None = None
    verdict: Verdict | None = None  # where there is none
    order: np.ndarray = field(default_factory=lambda: np.zeros(1, int))  # given to the components
    labels: Sequence[str] = ("dm",)  # of the covariance
    attrs: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        spectrum: Spectrum,
        problem: Problem,
        fitted: FittedModel,
        errors: Errors,
        tried: list[FittedModel],
        choice: Choice | None = None,
    ) -> Self:
        values, order, labels = measure(problem, fitted, errors, tried, choice)
        return cls(spectrum, problem, values, fitted, errors, None, order, labels)

    @classmethod
    def of_no_pulse(cls, spectrum: Spectrum, problem: Problem, verdict: Verdict) -> Self:
        data = problem.data
        dof = data.size - data.live_channels * data.baseline
        units = unit_warnings(problem.full_grid, problem.ref_freq, problem.guess)
        values = {
            "status": "no pulse",
            "warnings": "\n".join([*problem.notes, *units, verdict.note]),
            "snr": np.sqrt(max(verdict.evidence, 0)),
            "ref_freq": problem.ref_freq,
            "chi2": data.null_chi2,
            "chi2_null": data.null_chi2,
            "dof": dof,
            "chi2_reduced": data.null_chi2 / dof,
            "n_samples": data.size,
            "baseline": np.where(data.live, data.level, np.nan),
            "channel_noise": data.noise,
        }
        return cls(spectrum, problem, values, verdict=verdict)

    def with_values(self, **values: Any) -> Self:
        return replace(self, values=self.values | values)

    def with_attrs(self, **attrs: Any) -> Self:
        return replace(self, attrs=self.attrs | attrs)

    def with_warnings(self, *warnings: str) -> Self:
        """Before the others."""
        lines = [*warnings, *self.values["warnings"].splitlines()]
        return self.with_values(warnings="\n".join(lines)) if warnings else self

    def dataset(self) -> xr.Dataset:
        options = (
            self.problem.options.reordered(self.order) if self.fitted else self.problem.options
        )
        sizes = len(self.order), len(self.values.get("model_chi2", [0]))
        unused: dict[str, Any] = {}
        for name, each in optional_parameters().items() if self.fitted else ():
            zero = 0.0 if each.shared else np.zeros(len(self.order))
            unused |= {name: zero, f"{name}_err": zero * np.nan}
        fit = assemble(self.spectrum.labelled, options, unused | self.values, *sizes, self.labels)
        fit.attrs.update(self.attrs)
        return fit
