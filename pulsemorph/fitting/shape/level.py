"""The DM and τ that the quiet epochs have in common, which a template alone cannot tell.

A lopsided pulse can pass for a scattered one. So the τ of their sum is believed only if a few
Gaussians leave nothing but noise, or if a free-form shape shows it too.
"""

from dataclasses import dataclass

import numpy as np

from pulsemorph.fitting.policy import POLICY
from pulsemorph.fitting.results.free_form import Estimate, free_form
from pulsemorph.fitting.shape.description import Description
from pulsemorph.fitting.spectrum import Spectrum
from pulsemorph.model.labelled import model_of


@dataclass(frozen=True)
class Level:
    """What the quiet teachers have in common: a DM beyond the shape's alignment, and a τ."""

    dm: float
    dm_err: float
    tau: float
    tau_err: float
    believed: bool  # whether that τ is scattering, rather than the pulse's own asymmetry


def level_of(description: Description) -> Level:
    """The errors hold the noise, and the spread between Gaussians and a free-form shape."""
    gaussians = _of_gaussians(description)
    fitted, clean = gaussians.errors > 0, description.leaves_noise
    values, errors, believed = (
        gaussians.values,
        gaussians.errors,
        gaussians.has_tail(POLICY.significant_errors),
    )
    if fitted[1] and not (clean and description.fit.sizes["component"] == 1):
        free = free_form(Spectrum.of(description.spectrum), model_of(description.fit))
        gap = np.abs(free.values - values)
        agree = POLICY.tails_are_alike(values[1], free.values[1])
        scales = free.confirms_tail(values[1])
        if clean:
            errors = np.hypot(errors, np.sqrt(np.maximum(gap**2 - free.errors**2, 0)))
            shown = Estimate(values, errors).has_tail(POLICY.significant_errors)
            believed = scales or (shown and description.is_complete)
        else:
            errors, believed = np.hypot(np.fmax(errors, free.errors), gap), scales
        if scales and not agree:
            values, errors = (
                free.values,
                np.hypot(free.errors, np.minimum(gap, [np.inf, free.values[1] / 3])),
            )
        elif scales and not clean:
            # Neither is right, and they often err on opposite sides.
            values, errors = (values + free.values) / 2, np.hypot(free.errors, gap)
    # What is far shorter than a bin cannot be told from the effects of binning.
    bin_width = float(description.spectrum["period"]) / description.spectrum.sizes["phase"]
    believed = believed and (values[1] > bin_width / 2 or not fitted[1])
    dm_err, tau_err = np.where(fitted, errors, np.nan).tolist()
    return Level(float(values[0] * fitted[0]), dm_err, float(values[1]), tau_err, bool(believed))


def _of_gaussians(description: Description) -> Estimate:
    """With the spread between plausible models in the errors. An error of 0 is of a held value."""
    values, errors, spreads = (
        np.array([description.value(name + end) for name in ("dm", "scattering_timescale")])
        for end in ("", "_err", "_spread")
    )
    if limit := description.value("scattering_timescale_upper"):
        errors[1] = abs(limit - values[1]) / 2
        moved = description.value("dm_at_scattering_upper") - values[0]
        spreads[0] = max(spreads[0], abs(moved) / 2)
    return Estimate(values, np.hypot(errors, spreads) * (errors > 0))
