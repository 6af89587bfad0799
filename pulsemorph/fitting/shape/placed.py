"""Fitting a known shape, Gaussians or a template, to one spectrum."""

import json
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import xarray as xr

from pulsemorph.errors import SpectrumError
from pulsemorph.fitting.detect.candidate import Candidate, detect
from pulsemorph.fitting.detect.changing import with_likeliest_dm_change
from pulsemorph.fitting.detect.interference import find_pulse
from pulsemorph.fitting.errors.final import final_errors
from pulsemorph.fitting.gaussians import Attempt
from pulsemorph.fitting.likelihood.harmonics import HarmonicEvaluation
from pulsemorph.fitting.options import Options
from pulsemorph.fitting.policy import POLICY
from pulsemorph.fitting.prepare.preparation import Prepared
from pulsemorph.fitting.residuals.morphology import SummedProfile
from pulsemorph.fitting.results.outcome import Outcome
from pulsemorph.fitting.search.matched import Expectation
from pulsemorph.fitting.select.rigid import choose_for_rigid
from pulsemorph.fitting.shape.gaussians import with_indices
from pulsemorph.fitting.shape.rivals import (
    MODE_OR_TAIL,
    OTHER_MODE,
    judged_again,
    lopsided_rival,
    other_dms,
    reaching,
)
from pulsemorph.fitting.shape.shape_errors import with_alignment_errors, with_shape_errors
from pulsemorph.fitting.shape.shared import SharedShape
from pulsemorph.fitting.solve.descent import Prior
from pulsemorph.fitting.solve.in_harmonics import HarmonicProblem
from pulsemorph.fitting.solve.problem import FittedModel
from pulsemorph.fitting.spectrum import Spectrum, obstacle
from pulsemorph.model.dm_change import DMChange
from pulsemorph.model.engines.fourier import angles_per_dm

_BEYOND = 1.05  # the factor in frequency by which a band may overhang the template unremarked


@dataclass(frozen=True, eq=False)
class Placement:
    """Where a shape fits a folded spectrum best, in that spectrum's own noise."""

    spectrum: Spectrum
    options: Options
    shape: SharedShape
    candidate: Candidate

    @classmethod
    def search(
        cls,
        spectrum: Spectrum,
        options: Options,
        shape: SharedShape,
        jitter: np.ndarray | None = None,
        expected: Expectation | None = None,
        dm_change: DMChange | None = None,
    ) -> Self:
        """`dm_change` is what is expected of it; the data then correct that."""
        options = with_indices(options, shape.gaussians)
        model = replace(shape.model, dm_change=dm_change) if dm_change else shape.model
        candidate = detect(HarmonicProblem.of(spectrum, options, jitter), [model], expected)
        if dm_change and candidate.found:
            candidate = with_likeliest_dm_change(candidate, shape.tau_at(spectrum.grid.centre))
        return cls(spectrum, options, shape, candidate)

    @property
    def problem(self) -> HarmonicProblem:
        """In the noise that the candidate leaves."""
        problem = self.candidate.problem.around(self.candidate.pulse)
        return (
            problem if problem.options is self.options else replace(problem, options=self.options)
        )

    def outcome(self, prior: Prior | None = None) -> Outcome:
        """A `prior` vouches for the pulse, since it comes from an earlier fit that found it."""
        problem, candidate = self.problem, self.candidate
        if prior is None and not candidate.found:
            return Outcome.of_no_pulse(self.spectrum, problem, candidate.verdict)

        def is_detection(moved: FittedModel) -> bool:
            """A lower χ² elsewhere that is no detection may only widen the errors."""
            return (
                not moved.model.spectrum.free_amplitudes or replace(candidate, fitted=moved).found
            )

        start, rivals = candidate.model, list(candidate.rivals)
        if prior:
            problem = replace(problem, prior=prior)
            start, rivals = judged_again(problem, start, rivals)
        fitted, tried = choose_for_rigid(problem, start)
        moved, errors = final_errors(problem, fitted, is_detection)
        tried = [moved if each is fitted else each for each in tried]
        errors = with_alignment_errors(moved, errors, self.shape)
        rivals += other_dms(moved, errors)
        if lopsided := lopsided_rival(problem, moved, errors, self.shape):
            rivals.append(lopsided)
        errors = reaching(errors, rivals, problem.grid.span)
        outcome = Outcome.of(self.spectrum, problem, moved, errors, tried)
        if lopsided and lopsided.loss < 0:
            outcome = outcome.with_values(_other_mode=True).with_warnings(OTHER_MODE)
        elif lopsided and errors.at_limit:
            outcome = outcome.with_warnings(MODE_OR_TAIL)
        elif lopsided and lopsided.loss > POLICY.significant_errors**2:
            excess = (moved.model.tau - lopsided.model.tau) / errors["scattering_timescale"]
            outcome = outcome.with_values(_excess_tail=excess)
        return with_shape_errors(outcome, self.shape).with_warnings(*self._band_warnings())

    def _band_warnings(self) -> list[str]:
        template, freq = self.shape.template, self.candidate.pulse.grid.freq
        if template is None or len(template.freq) == 1:
            return []
        below, above = (np.searchsorted(template.freq, freq * _BEYOND**sign) for sign in (-1, 1))
        warning = (
            "The template does not cover this band, so its shape at other frequencies was used, "
            "which can bias DM and scattering. Track this band by itself."
        )
        return [warning] * bool(np.mean(below == above) > POLICY.uncovered_band)


def needs_samples(spectrum: Spectrum, options: Options, shape: SharedShape | None) -> bool:
    """Whether a shape must be fitted sample by sample, which only Gaussians can be."""
    reason = obstacle(spectrum.grid)
    if reason and shape is not None and shape.template is not None:
        raise SpectrumError(
            f'The template cannot be fitted, because {reason}. Use shape="gaussian".'
        )
    return bool(reason or options.kernel_options)


def place_in_samples(spectrum: Spectrum, options: Options, shape: SharedShape) -> Outcome:
    options = with_indices(options, shape.gaussians)
    prepared = Prepared(spectrum, *find_pulse(spectrum, options, True, shape.model))
    return with_shape_errors(Attempt.of(prepared).outcome(), shape)


def labelled_fit(outcome: Outcome, shape: SharedShape) -> xr.Dataset:
    """With what is needed to draw the model, and to fit it again."""
    attrs: dict[str, Any] = {"shared_shape": json.dumps(shape.to_dict())}
    if outcome.fitted is not None and isinstance(outcome.fitted.sums, HarmonicEvaluation):
        pulse = outcome.fitted.pulse
        gains = pulse.data.in_all_channels(pulse.gains, np.nan)
        outcome = outcome.with_values(channel_gain=gains)
        template = shape.template_for(pulse.grid)
        if change := pulse.model.dm_change:
            angles = angles_per_dm(replace(pulse.grid, freq=template.freq), template.count)
            response = np.pad(change.response(angles), ((0, 0), (1, 0)), constant_values=1)
            template = replace(template, harmonics=template.harmonics * response)
        attrs |= {
            "widths": json.dumps(SummedProfile.of(pulse).widths_with(pulse)),
            "template": json.dumps(template.to_dict()),
            "timed_component": shape.gaussians.timed,
        }
    return outcome.with_attrs(**attrs).dataset()
