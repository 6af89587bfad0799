"""`fit(shape=...)`: one spectrum against a shape that is given, or learned from it."""

from dataclasses import replace

import numpy as np
import xarray as xr

from pulsemorph.errors import SpectrumError
from pulsemorph.fitting.gaussians import fit_gaussians
from pulsemorph.fitting.learn.alone import learn_from_itself
from pulsemorph.fitting.options import Options
from pulsemorph.fitting.policy import POLICY
from pulsemorph.fitting.shape.description import Description
from pulsemorph.fitting.shape.gaussians import SharedGaussians, with_indices
from pulsemorph.fitting.shape.level import level_of
from pulsemorph.fitting.shape.placed import Placement, labelled_fit, needs_samples, place_in_samples
from pulsemorph.fitting.shape.shared import SharedShape
from pulsemorph.fitting.shape.zero_point import with_zero_points
from pulsemorph.fitting.solve.in_harmonics import HarmonicProblem
from pulsemorph.fitting.solve.in_samples import SampleProblem
from pulsemorph.fitting.spectrum import Spectrum, obstacle

_TAU = "scattering_timescale"


def fit_shape(spectrum: Spectrum, options: Options, given: SharedShape | None) -> xr.Dataset:
    """Without a `given` shape, a template is learned from this spectrum."""
    spectrum = spectrum.loaded()
    if given is None and (reason := obstacle(spectrum.grid)):
        raise SpectrumError(f'A template cannot be fitted, because {reason}. Use shape="gaussian".')
    ref_freq = options.ref_freq or (given.gaussians.ref_freq if given else spectrum.centre)
    options = replace(options, ref_freq=ref_freq)
    shape = given.at(ref_freq) if given else _own_shape(spectrum, options)
    if shape is None:
        note = "No template could be learned, so Gaussians were tried."
        return fit_gaussians(spectrum, options, True).with_warnings(note).dataset()
    # A known shape keeps τ free, whatever it comes to.
    options = replace(options, scattering=options.scattering is not False)
    if needs_samples(spectrum, options, shape):
        return labelled_fit(place_in_samples(spectrum, options, shape), shape)
    outcome = placed_alone(spectrum, options, shape).outcome()
    if given is None and outcome.fitted and options.asks_for_tail and not _has_tail(shape):
        # The shape has absorbed any tail that was not believed, and cannot then detect one.
        values = outcome.values
        limit = values[_TAU] + POLICY.upper_limit * values[f"{_TAU}_total_err"]
        limit = np.fmax(values.get(f"{_TAU}_upper", np.nan), limit)
        outcome = outcome.with_values(scattering_detected=False, scattering_timescale_upper=limit)
    return labelled_fit(outcome, shape)


def _has_tail(shape: SharedShape) -> bool:
    return shape.template is not None and bool(shape.template.tau.any())


def placed_alone(spectrum: Spectrum, options: Options, shape: SharedShape) -> Placement:
    """In a noise that does not depend on the options. If white, it is the one Gaussians get."""
    plain = replace(options.for_noise(), weighted=options.weighted)
    in_white = replace(spectrum, noise=SampleProblem.of(spectrum, plain, True).true_noise)
    placement = Placement.search(in_white, plain, shape)
    if not placement.candidate.noise_is_white:
        placement = Placement.search(spectrum, plain, shape)
    return replace(placement, options=with_indices(options, shape.gaussians))


def _own_shape(spectrum: Spectrum, options: Options) -> SharedShape | None:
    if (
        learned := learn_from_itself(HarmonicProblem.of(spectrum, options.for_any_shape()))
    ) is None:
        return None
    description = Description.of(learned, options)
    gaussians = SharedGaussians.of_fit(description.fit, options.ref_freq)
    level = level_of(description)
    template, point = with_zero_points(learned, description, level, False, gaussians.ref_freq)
    return SharedShape(gaussians, template, [point], spectrum.grid.span, spectrum.grid.samples)
