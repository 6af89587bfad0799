"""What a row holds of an epoch beyond its fit: widths, the change of shape, and sub-bands.

Names that start with `_` are not columns. They are for what needs all epochs together.
"""

import base64
from typing import Any

import numpy as np
import xarray as xr

from pulsemorph.fitting.errors.covariance import Errors
from pulsemorph.fitting.template.likelihood import PlacedPulse
from pulsemorph.fitting.template.residuals.morphology import SummedProfile
from pulsemorph.fitting.template.subband_values import SubbandValues
from pulsemorph.model.engines.fourier import DM, EPOCH, TAU
from pulsemorph.model.shapes.template import Template
from pulsemorph.spectra.contract import band_centre, values_of

RESIDUAL_BINS = 256


def details_of(
    da: xr.DataArray, pulse: PlacedPulse, template: Template, errors: Errors, timed: int
) -> dict[str, Any]:
    """`errors` are of the epoch's fit, in which the component `timed` marks the arrival."""
    model, grid = errors.model, pulse.likelihood.spectrum.grid
    places: list[Any] = [model.place("dm"), model.place("scattering_timescale")]
    places.append(model.entries("arrival_time")[timed])
    profile, bands = SummedProfile.of(pulse), subbands_of(da, pulse, template)
    tau_error = np.sqrt(errors.covariance[places[1], places[1]])
    values = profile.widths_with(template, pulse) | bands.fluxes() | bands.delays(tau_error)
    residual = profile.residual_profile(RESIDUAL_BINS).astype("<f4")
    return (
        values
        | {
            "shape_residual": profile.departure(),
            "_variance_ratios": profile.variance_ratios(),
            "_residual": base64.b64encode(residual.tobytes()).decode(),
            "_placement": pulse.placement[[DM, TAU, EPOCH]],
            "_covariance": errors.covariance[np.ix_(places, places)],
        }
        | alignment_of(da, grid.dm_incoherent)
    )


def subbands_of(da: xr.DataArray, pulse: PlacedPulse, template: Template) -> SubbandValues:
    freq = values_of(da, "freq")
    means = template.mean_at(pulse.likelihood.spectrum.grid.freq)
    return SubbandValues(pulse, means, (freq.min(), freq.max()))


def alignment_of(da: xr.DataArray, dm_incoherent: float) -> dict[str, Any]:
    """The DM at which the data were dedispersed, and the frequency that this left in place."""
    align = float(values_of(da, "align_freq")) if "align_freq" in da.coords else band_centre(da)
    return {"_alignment": [dm_incoherent, align]}


def residual_of(row: dict[str, Any]) -> np.ndarray:
    if "_residual" not in row:
        return np.full(RESIDUAL_BINS, np.nan, np.float32)
    return np.frombuffer(base64.b64decode(row["_residual"]), "<f4")
