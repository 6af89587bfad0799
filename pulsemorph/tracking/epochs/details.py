"""What a row holds of an epoch beyond its fit: its TOA, widths, change of shape and sub-bands.

Names that start with `_` are not columns. They are for what needs all epochs together.
"""

import base64
from typing import Any

import numpy as np

from pulsemorph.fitting.errors.covariance import Errors
from pulsemorph.fitting.likelihood.placed import PlacedPulse
from pulsemorph.fitting.residuals.morphology import SummedProfile
from pulsemorph.fitting.residuals.subband_values import SubbandValues
from pulsemorph.fitting.results.fluence import least_fluence
from pulsemorph.fitting.results.outcome import Outcome
from pulsemorph.fitting.search import starting
from pulsemorph.fitting.shape.gaussians import SharedGaussians
from pulsemorph.fitting.shape.shared import SharedShape
from pulsemorph.fitting.solve.in_harmonics import HarmonicProblem
from pulsemorph.fitting.spectrum import Spectrum
from pulsemorph.model.grid import Grid
from pulsemorph.model.profile import WIDTH_LEVELS, whole_widths
from pulsemorph.model.pulse import PulseModel
from pulsemorph.spectra.contract import values_of
from pulsemorph.tracking.timing.arrival import track_values

RESIDUAL_BINS = 256
_ASSUMED_WIDTH = 0.02  # σ over the period, for a flux limit where there is no shape


def details_of(outcome: Outcome, shape: SharedShape | None) -> dict[str, Any]:
    spectrum, fitted, errors = outcome.spectrum, outcome.fitted, outcome.errors
    is_placed = shape is not None and isinstance(outcome.problem, HarmonicProblem)
    align = spectrum.number("align_freq", spectrum.centre)
    values: dict[str, Any] = (
        {"_alignment": [spectrum.grid.dm_incoherent, align]} if is_placed else {}
    )
    if fitted is None or errors is None:
        return values | {"flux_upper": _least_flux(outcome, shape)}
    timed = fitted.model.tallest if shape is None else shape.gaussians.timed
    values |= track_values(spectrum, outcome.values, errors, timed)
    if not is_placed:
        return values | _widths_of_gaussians(errors, outcome.problem.grid)
    return values | _against_the_shape(spectrum, fitted.pulse, errors, timed)


def assumed_shape(spectrum: Spectrum, ref_freq: float) -> SharedShape:
    width = max(_ASSUMED_WIDTH * spectrum.grid.span, spectrum.grid.step)
    model = PulseModel.blank(ref_freq).set(burst_width=width)
    return SharedShape(SharedGaussians(model, np.zeros((len(model.theta),) * 2)))


def subbands_of(spectrum: Spectrum, pulse: PlacedPulse) -> SubbandValues:
    freq = values_of(spectrum.labelled, "freq")
    return SubbandValues(pulse, (freq.min(), freq.max()))


def residual_of(row: dict[str, Any]) -> np.ndarray:
    if "_residual" not in row:
        return np.full(RESIDUAL_BINS, np.nan, np.float32)
    return np.frombuffer(base64.b64decode(row["_residual"]), "<f4")


def _against_the_shape(
    spectrum: Spectrum, pulse: PlacedPulse, errors: Errors, timed: int
) -> dict[str, Any]:
    model = errors.model
    places: list[Any] = [model.place("dm"), model.place("scattering_timescale")]
    places.append(model.entries("arrival_time")[timed])
    profile, bands = SummedProfile.of(pulse), subbands_of(spectrum, pulse)
    tau_error = np.sqrt(errors.covariance[places[1], places[1]])
    values = profile.widths_with(pulse) | bands.fluxes() | bands.delays(tau_error)
    residual = profile.residual_profile(RESIDUAL_BINS).astype("<f4")
    if change := model.dm_change:
        seconds = spectrum.number("duration")
        values |= {
            "dm_rate": change.rise / seconds,
            "dm_acceleration": 2 * change.bend / seconds**2,
        }
    return (
        {"dm_rate": 0.0, "dm_acceleration": 0.0}
        | values
        | {
            "_width": pulse.width,
            "shape_residual": profile.departure(),
            "_variance_ratios": profile.variance_ratios(),
            "_residual": base64.b64encode(residual.tobytes()).decode(),
            "_placement": model.theta[places],
            "_covariance": errors.covariance[places][:, places],
        }
    )


def _widths_of_gaussians(errors: Errors, grid: Grid) -> dict[str, float]:
    period = grid.span * grid.folded
    values = whole_widths(errors.model, period)
    moves = [(whole_widths(m, period) - values) / part for m, part in errors.nudges(grid)]
    spreads = np.linalg.norm(np.reshape(moves, (-1, len(values))), axis=0)
    names = [name + end for end in ("", "_err") for name in WIDTH_LEVELS]
    return dict(zip(names, [*values, *spreads], strict=True))


def _least_flux(outcome: Outcome, shape: SharedShape | None) -> float:
    """Of the shape with its usual tail."""
    problem, verdict = outcome.problem, outcome.verdict
    assert verdict is not None
    shape = shape or assumed_shape(outcome.spectrum, problem.ref_freq)
    model = starting.rigid(problem, shape.model)
    model = model.flat() if shape.template else model.set(scattering_timescale=shape.model.tau)
    return least_fluence(problem, model, verdict.least_threshold) / problem.grid.span
