"""One spectrum fitted against a template in its measured noise, as the variables of a fit."""

import json
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import xarray as xr

from pulsemorph.fitting.detect.sanity import unit_warnings
from pulsemorph.fitting.errors.covariance import Errors
from pulsemorph.fitting.options import Options
from pulsemorph.fitting.policy import POLICY
from pulsemorph.fitting.results.assemble import assemble, parameter_values
from pulsemorph.fitting.results.review import MARGINAL, why_no_pulse
from pulsemorph.fitting.shape.gaussians import with_indices
from pulsemorph.fitting.shape.shared import SharedShape, ZeroPoint
from pulsemorph.fitting.solve.problem import rising
from pulsemorph.fitting.template.descent import Constraints, descend
from pulsemorph.fitting.template.detection import TemplateDetection, TemplateProblem, detect_shape
from pulsemorph.fitting.template.errors import Measurement, measure
from pulsemorph.fitting.template.learn.alignment import alignment_covariance
from pulsemorph.fitting.template.likelihood import PlacedPulse
from pulsemorph.fitting.template.residuals.misfit import misfit, on_pulse_misfit
from pulsemorph.fitting.template.residuals.morphology import SummedProfile
from pulsemorph.fitting.template.search import Expectation, dm_range
from pulsemorph.fitting.template.spectrum import harmonics_of
from pulsemorph.model.engines.fourier import DM, SHARED, TAU, TAU_INDEX, placed
from pulsemorph.model.laws import GAIN
from pulsemorph.model.pulse import PulseModel
from pulsemorph.model.shapes.template import Template

ASSUMED_WIDTH = 0.02  # σ over the period, for a flux limit where there is no shape
_NUDGE = 0.1
_BEYOND = 1.05  # the factor in frequency by which a band may overhang the template unremarked


def with_shape_errors(values: dict[str, Any]) -> dict[str, Any]:
    """With total errors that hold the fit's own, and those of the shape that it was fitted with."""
    return values | {
        f"{name}_total_err": np.hypot(
            values[f"{name}_err"], np.nan_to_num(values.get(f"{name}_shape_err", 0), posinf=np.inf)
        )
        for name in ("dm", "scattering_timescale")
    }


@dataclass(frozen=True, eq=False)
class PlacedShape:
    da: xr.DataArray
    live: np.ndarray  # which of the channels, in rising order, were fitted
    options: Options
    shape: SharedShape | None  # None where no epoch had a pulse to teach one
    template: Template
    candidate: TemplateDetection
    is_vouched_for: bool = False  # whether an earlier fit has already found this pulse

    @classmethod
    def search(
        cls,
        da: xr.DataArray,
        options: Options,
        shape: SharedShape | None,
        jitter: np.ndarray | None = None,
        expected: Expectation | None = None,
        roughly_if_white: bool = False,
    ) -> Self:
        problem, template, live = cls.problem_for(da, options, shape)
        problem = replace(problem, jitter=jitter, expected=expected)
        candidate = detect_shape(problem, (shape or template).intrinsic, roughly_if_white)
        options = options if shape is None else with_indices(options, shape.gaussians)
        return cls(da, live, options, shape, template, candidate)

    @staticmethod
    def problem_for(
        da: xr.DataArray, options: Options, shape: SharedShape | None
    ) -> tuple[TemplateProblem, Template, np.ndarray]:
        """With the template for its band, and which of the channels it holds."""
        spectrum, live = harmonics_of(da)
        grid, ref_freq, white = spectrum.grid, options.ref_freq, options.noise_model == "white"
        assert ref_freq is not None
        if shape is None:
            harmonics = np.exp(-2 * (np.pi * ASSUMED_WIDTH * np.arange(1 / ASSUMED_WIDTH)) ** 2)
            template = Template(np.array([grid.centre]), harmonics[None] + 0j, np.zeros(1))
        else:
            template, options = shape.template_for(grid), with_indices(options, shape.gaussians)
        constraints = Constraints.of(options, grid, ref_freq, float(template.tau_at(grid.centre)))
        return TemplateProblem(spectrum, constraints, ref_freq, white), template, live

    @property
    def found(self) -> bool:
        return self.shape is not None and (self.is_vouched_for or self.candidate.found)

    @property
    def pulse(self) -> PlacedPulse:
        """Where the shape fits best."""
        return self._measurement.solution.pulse

    def values(self) -> dict[str, Any]:
        """The variables of a fit, by name. Without a pulse they include `flux_upper`."""
        return (
            self._values() if self.found else self._no_pulse() | {"flux_upper": self._least_flux()}
        )

    def fit(self) -> xr.Dataset:
        if self.shape is None or not self.found:
            return assemble(self.da, self.options, self._no_pulse())
        count, fitted = self._model.components, self.errors.fitted
        labels = np.array(self._model.labels)[fitted]
        values = self._values() | {"covariance": self.errors.covariance[np.ix_(fitted, fitted)]}
        fit = assemble(self.da, self.options, values, count, fitted=labels)
        return fit.assign_attrs(
            widths=json.dumps(SummedProfile.of(self.pulse).widths_with(self.template, self.pulse)),
            template=json.dumps(self.template.to_dict()),
            timed_component=self.shape.gaussians.timed,
        )

    @cached_property
    def _measurement(self) -> Measurement:
        solution = self.candidate.solution
        likelihood = solution.likelihood.adapted(solution.placement)
        solution = descend(likelihood, solution.placement, self.candidate.problem.constraints)
        measured = measure(solution)
        moved = measured.solution is not solution
        if moved and not replace(self.candidate, solution=measured.solution).found:
            # The lower χ² elsewhere is no detection, so it may only widen the errors.
            measured = measure(solution, restarts=0)
        if self._zero_point is None or not self._zero_point.misalignments:
            return measured
        free = measured.solution.constraints.free.copy()
        # Near τ = 0 the response of τ is not linear, and its error is far larger anyway.
        free[[TAU, TAU_INDEX]] &= measured.at_limit is None
        modes = self._zero_point.misalignments_at(likelihood.spectrum.grid.freq)
        extra = alignment_covariance(measured.solution, free, modes)
        return replace(measured, covariance=measured.covariance + extra)

    @property
    def _zero_point(self) -> ZeroPoint | None:
        if self.shape is None or not self.shape.zero_points:
            return None
        return self.shape.zero_points[
            self.shape.band_of(self.candidate.problem.spectrum.grid.centre)
        ]

    @cached_property
    def _model(self) -> PulseModel:
        """The Gaussians that describe the template, where the template was found."""
        assert self.shape is not None
        model = placed(self.shape.gaussians.model, self._measurement.solution.placement)
        turn = self.candidate.problem.spectrum.grid.span
        return model.set(arrival_time=model["arrival_time"] % turn).with_parts(spectrum=GAIN)

    @cached_property
    def errors(self) -> Errors:
        measurement = self._measurement
        constraints, placement = measurement.solution.constraints, measurement.solution.placement
        follows = np.transpose([self._model.mask(name) for name in (*SHARED, "arrival_time")]) * 1.0
        bounded = (placement <= constraints.lower) | (placement >= constraints.upper)
        bounded[TAU] &= placement[TAU] > 0
        masks = constraints.free, measurement.unconstrained, bounded & constraints.free
        covariance = follows @ measurement.covariance @ follows.T
        fitted, unconstrained, at_bound = (follows @ mask > 0 for mask in masks)
        return Errors(self._model, covariance, fitted, unconstrained, at_bound, True)

    def _values(self) -> dict[str, Any]:
        solution, model = self._measurement.solution, self._model
        pulse, grid = solution.pulse, solution.likelihood.spectrum.grid
        ratio = max(misfit(pulse).ratio, on_pulse_misfit(pulse))
        values = parameter_values(model, self.errors) | self._statistics(pulse, True)
        values |= self._fluences() | self._scattering()
        return with_shape_errors(values) | {
            "dm_offset": model.dm - grid.dm_incoherent,
            "n_components": model.components,
            "temperature": 1.0,
            "converged": solution.converged,
            "passes": solution.passes,
            "status": "ok" if solution.converged else "not converged",
            "spectrum": model.spectrum.name,
            "screen": model.screen.name,
            "residuals_are_noise": ratio == 1,
            "hessian_positive": True,
            "dm_spread": 0.0,
            "scattering_timescale_spread": 0.0,
            "warnings": "\n".join(self._warnings(ratio)),
        }

    def _statistics(self, pulse: PlacedPulse, found: bool) -> dict[str, Any]:
        noise, spectrum = pulse.likelihood.noise, pulse.likelihood.spectrum
        null = pulse.likelihood.null
        fitted = pulse.prior.freedom.sum() + pulse.prior.smooth.shape[1]
        fitted += self.candidate.problem.constraints.free.sum()
        left, dof = (
            (pulse.chi2 if found else null),
            2 * spectrum.values.size - round(fitted * found),
        )
        level = self.da.values[rising(self.da)].mean(axis=1, dtype=float)[self.live]
        return {
            "ref_freq": pulse.likelihood.ref_freq,
            "snr": np.sqrt(max(pulse.explained, 0)),
            "chi2": left,
            "chi2_null": null,
            "dof": dof,
            "chi2_reduced": left / dof,
            "n_samples": len(level) * spectrum.grid.samples,
            "baseline": self._in_all(level - found * pulse.gains * self._means),
            "channel_noise": self._in_all(np.sqrt(2 * spectrum.grid.samples * noise.white)),
        }

    @cached_property
    def _means(self) -> np.ndarray:
        """The template's mean over the turn, in each channel."""
        return self.template.mean_at(self.candidate.problem.spectrum.grid.freq)

    def _in_all(self, values: np.ndarray) -> np.ndarray:
        everywhere = np.full((*values.shape[:-1], len(self.live)), np.nan)
        everywhere[..., self.live] = values
        return everywhere

    def _fluences(self) -> dict[str, Any]:
        """The Gaussians share the template's fluence in proportion to their areas."""
        measurement, model = self._measurement, self._model
        pulse, likelihood = measurement.solution.pulse, measurement.solution.likelihood
        grid = likelihood.spectrum.grid
        logs = model.log_spectra(grid.freq)
        shares = np.exp(logs - logs.max(axis=0))
        areas = grid.span * self._means * shares / shares.sum(axis=0)
        weights = np.vstack([areas, areas.sum(axis=0)]) / len(grid.freq)
        fluence = weights @ pulse.gains
        variance = np.array([pulse.amplitude_variance(each / pulse.norm) for each in weights])
        # A longer tail needs more fluence for the same S/N.
        if (tau_variance := measurement.covariance[TAU, TAU]) > 0:
            nudged = pulse.placement + _NUDGE * measurement.covariance[TAU] / np.sqrt(tau_variance)
            variance += ((weights @ likelihood.at(nudged).gains - fluence) / _NUDGE) ** 2
        unit = np.exp(model.log_unit_fluence)[:, None]
        return {
            "fluence": fluence[:-1],
            "fluence_err": np.sqrt(variance[:-1]),
            "mean_fluence": fluence[-1],
            "mean_fluence_err": np.sqrt(variance[-1]),
            "channel_gain": self._in_all(pulse.gains),
            "channel_amplitude": self._in_all(areas * pulse.gains / unit),
        }

    def _scattering(self) -> dict[str, Any]:
        """Whether τ is detected, and the errors that the shape gives to all its epochs."""
        measurement, problem = self._measurement, self.candidate.problem
        values: dict[str, Any] = {}
        common = 0.0
        if point := self._zero_point:
            common = (
                point.tau_err * (problem.ref_freq / point.freq) ** self._model["scattering_index"]
            )
            values = {"dm_shape_err": point.dm_err, "scattering_timescale_shape_err": common}
        if not problem.constraints.free[TAU]:
            return values
        if (at_limit := measurement.at_limit) is None:
            return values | {"scattering_detected": True}
        return values | {
            "scattering_timescale_upper": np.hypot(
                at_limit[TAU], 2 * np.nan_to_num(common, posinf=np.inf)
            ),
            "dm_at_scattering_upper": at_limit[DM],
        }

    def _warnings(self, ratio: float) -> list[str]:
        solution, errors = self._measurement.solution, self.errors
        grid, freq = solution.likelihood.spectrum.grid, self.template.freq
        warnings = self._unit_warnings()
        if not solution.converged:
            warnings.append("The fit did not converge.")
        if len(grid.freq) == 1 and "dm" not in self.options.fix:
            warnings.append("Held fixed, because 1 channel cannot constrain it: dm.")
        labels = np.array(self._model.labels)
        if names := ", ".join(labels[errors.unconstrained]):
            warnings.append(f"The data do not constrain {names}: the error is infinite.")
        if names := ", ".join(labels[errors.at_bound]):
            warnings.append(f"At a bound, so a limit and not a measurement: {names}.")
        below, above = (np.searchsorted(freq, grid.freq * _BEYOND**sign) for sign in (-1, 1))
        if len(freq) > 1 and np.mean(below == above) > 0.1:
            warnings.append(
                "The template does not cover this band, so its shape at other frequencies was "
                "used, which can bias DM and scattering. Track this band by itself."
            )
        if ratio > 1:
            warnings.append(
                f"The residuals are not noise (summed over the band, {ratio:.3g} times its "
                "variance). The pulse differs from the shape or interference remains, so the "
                "errors are too small."
            )
        return warnings + [MARGINAL] * (solution.snr < POLICY.marginal_snr)

    def _unit_warnings(self) -> list[str]:
        problem = self.candidate.problem
        return unit_warnings(problem.spectrum.grid, problem.ref_freq, self.options.fix)

    def _no_pulse(self) -> dict[str, Any]:
        candidate, problem = self.candidate, self.candidate.problem
        snr = np.sqrt(max(candidate.evidence, 0))
        note = why_no_pulse(
            snr, candidate.threshold, dm_range(problem.spectrum.grid, problem.constraints)
        )
        if candidate.is_undispersed:
            note = f"The best candidate, of S/N {snr:.1f}, is undispersed, so it is interference."
        elif candidate.found:
            note = f"A candidate of S/N {snr:.1f} is not confirmed when a shape is learned."
        return self._statistics(candidate.solution.pulse, False) | {
            "status": "no pulse",
            "warnings": "\n".join([*self._unit_warnings(), note]),
        }

    def _least_flux(self) -> float:
        """The flux at which a flat-spectrum pulse would have been detected 95% of the time."""
        start = self.candidate.problem.constraints.start.copy()
        if self.shape is not None and self.shape.template is None:
            start[TAU] = self.shape.gaussians.model.tau
        likelihood = self.candidate.solution.likelihood
        pulse = likelihood.adapted(start).at(start)
        scaled = pulse.norm[:, None] * pulse.unit
        per_gain = np.sqrt(np.vdot(scaled, likelihood.used_noise.without_shared(scaled)).real)
        return float(
            (np.sqrt(self.candidate.least_threshold) + 1.645) / per_gain * self._means.mean()
        )
