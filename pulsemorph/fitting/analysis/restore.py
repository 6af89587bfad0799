"""From a finished fit and its spectrum back to a problem that can be solved again."""

import json
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from pulsemorph.errors import ParameterError
from pulsemorph.fitting.errors.covariance import estimate_errors
from pulsemorph.fitting.options import Options, parse_options
from pulsemorph.fitting.prepare.preparation import as_fitted, suits_harmonics
from pulsemorph.fitting.prepare.undispersed import PulseInNoise
from pulsemorph.fitting.select.evolution import MildEvolution
from pulsemorph.fitting.shape.fit import placed_alone
from pulsemorph.fitting.shape.shared import shape_of_track
from pulsemorph.fitting.solve.free_parameters import FreeParameters
from pulsemorph.fitting.solve.in_harmonics import HarmonicProblem
from pulsemorph.fitting.solve.in_samples import SampleProblem
from pulsemorph.fitting.solve.problem import Problem
from pulsemorph.fitting.spectrum import Spectrum, one_spectrum
from pulsemorph.model.labelled import covariance_of, model_of, single
from pulsemorph.model.pulse import PulseModel
from pulsemorph.spectra.contract import values_of

_OTHER_DATA = (
    "This fit was not made from this spectrum: its chi2 comes out differently. "
    "Use the array that was fitted, with the same cleaning and rebinning."
)


@dataclass(frozen=True, eq=False)
class Restored:
    spectrum: Spectrum
    problem: Problem  # held in memory, and evaluated without dask
    model: PulseModel
    parameters: FreeParameters
    covariance: np.ndarray  # of the public parameters, in θ's order
    chi2_inflation: float
    is_misweighted: bool

    def implied_covariance(self) -> np.ndarray:
        """What χ² itself implies. The fit's is larger if the weights are not the true noise's."""
        if not self.is_misweighted:
            return self.covariance
        errors = estimate_errors(
            self.problem.solve(self.model, self.problem.final, self.parameters)
        )
        jacobian = self.model.public_jacobian()
        return np.asarray(jacobian @ errors.covariance @ jacobian.T)

    def in_channels(self, which: np.ndarray, options: Options) -> Problem:
        """The problem in these of the live channels."""
        problem = self.problem
        if isinstance(problem, HarmonicProblem):
            part = problem.on(
                problem.spectrum.channels(which), problem.data.noise_model.channels(which)
            )
            return replace(
                part, options=options, ref_freq=options.ref_freq or 0.0, full_grid=part.grid
            )
        assert isinstance(problem, SampleProblem)
        spectrum = replace(self.spectrum, noise=problem.true_noise)
        return SampleProblem.of(
            spectrum.channels(np.flatnonzero(problem.data.live)[which]), options, True
        )


def restore(da: xr.DataArray, fit: xr.Dataset) -> Restored:
    fit, whole = single(fit), Spectrum.of(one_spectrum(da).compute())
    spectrum, model = as_fitted(whole, fit), model_of(fit)
    problem = _problem_of(spectrum, fit, model)
    if (weight := float(fit.get("prior_weight", 0))) > 0:
        problem = replace(problem, prior=MildEvolution(weight))
    if isinstance(problem, HarmonicProblem):
        # The prior on the gains must stay as it is, wherever the model goes.
        problem = problem.using(problem.likelihood.adapted(model))
    if abs(problem.value(model).chi2 - fit["chi2"]) > 10 + 1e-3 * fit["chi2"]:
        raise ParameterError(_OTHER_DATA)
    fitted, covariance = covariance_of(fit)
    parameters = replace(problem.free_parameters(model), free=fitted)
    misweighted = not problem.options.weighted or float(fit.get("noise_factor", 1)) > 1
    return Restored(
        spectrum, problem, model, parameters, covariance, float(fit["temperature"]), misweighted
    )


def _problem_of(spectrum: Spectrum, fit: xr.Dataset, model: PulseModel) -> Problem:
    options = options_of(fit)
    if model.shape.is_free_form and (shape := shape_of_track(fit)):
        return placed_alone(spectrum, options, shape).problem
    if fit.attrs.get("interference_subtracted") and suits_harmonics(options, model):
        if (in_noise := PulseInNoise.find(spectrum, options)) is None:
            raise ParameterError(_OTHER_DATA)
        return in_noise.problem(options)
    noise = fit["channel_noise"].reindex(freq=np.sort(values_of(spectrum.labelled, "freq"))).values
    if not options.weighted:
        # The stored noise is the equal weight, and not each channel's own.
        noise = np.where(
            np.isnan(noise), np.nan, SampleProblem.of(spectrum, options, True).true_noise
        )
    return SampleProblem.of(replace(spectrum, noise=noise), options, True)


def options_of(fit: xr.Dataset) -> Options:
    settings = json.loads(fit.attrs["settings"])
    return parse_options(**settings | {"guess": None, "ref_freq": float(fit["ref_freq"])})
