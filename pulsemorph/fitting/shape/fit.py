"""`fit(shape=...)`: one folded spectrum against a template."""

import json
from dataclasses import replace

import numpy as np
import xarray as xr

from pulsemorph.errors import SpectrumError
from pulsemorph.fitting.options import Options
from pulsemorph.fitting.policy import POLICY
from pulsemorph.fitting.shape.alone import learn_from_itself
from pulsemorph.fitting.shape.description import Description
from pulsemorph.fitting.shape.gaussians import SharedGaussians
from pulsemorph.fitting.shape.level import level_of
from pulsemorph.fitting.shape.placed import PlacedShape
from pulsemorph.fitting.shape.shared import SharedShape
from pulsemorph.fitting.shape.zero_point import with_zero_points
from pulsemorph.fitting.template.spectrum import obstacle
from pulsemorph.spectra.contract import band_centre

_TAU = "scattering_timescale"


def fit_template(da: xr.DataArray, options: Options, given: SharedShape | None) -> xr.Dataset:
    """Without a `given` shape, it is learned from this spectrum."""
    if reason := obstacle(da := da.compute()):
        raise SpectrumError(f'A template cannot be fitted, because {reason}. Use shape="gaussian".')
    centre = band_centre(da)
    ref_freq = options.ref_freq or (given.gaussians.ref_freq if given else centre)
    options = replace(options, ref_freq=ref_freq)
    shape = given.at(ref_freq) if given else _own_shape(da, options)
    fit = PlacedShape.search(da, options, shape).fit()
    if shape is None:
        return fit
    if given is None and fit[_TAU] < POLICY.significant_errors * fit[f"{_TAU}_total_err"]:
        # The shape has absorbed any tail that was not believed, and cannot then detect one.
        limit = fit[_TAU] + 2 * fit[f"{_TAU}_total_err"]
        fit["scattering_detected"].values[...] = False
        fit[f"{_TAU}_upper"].values[...] = np.fmax(fit[f"{_TAU}_upper"], limit)
    return fit.assign_attrs(shared_shape=json.dumps(shape.to_dict()))


def _own_shape(da: xr.DataArray, options: Options) -> SharedShape | None:
    if (learned := learn_from_itself(da, options)) is None:
        return None
    description = Description.of(learned, options)
    gaussians = SharedGaussians.of_fit(description.fit, options.ref_freq)
    level = level_of(description)
    template, point = with_zero_points(learned, description, level, False, gaussians.ref_freq)
    return SharedShape(gaussians, template, [point], float(da["period"]), da.sizes["phase"])
