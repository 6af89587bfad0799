"""What an epoch's row holds beyond a fit: its TOA, its flux, and how its parameters correlate."""

from typing import Any

import numpy as np

from pulsemorph.fitting.errors.covariance import Errors
from pulsemorph.fitting.spectrum import Spectrum
from pulsemorph.spectra.contract import join_mjd, split_mjd


def track_values(
    spectrum: Spectrum, fit: dict[str, Any], errors: Errors, timed: int
) -> dict[str, Any]:
    """`fit` holds the fit's values by name, and `timed` is the component that the TOA is of."""
    values = {f"flux{end}": fit[f"mean_fluence{end}"] / spectrum.grid.span for end in ("", "_err")}
    values |= {f"measured_{name}": value for name, value in values.items()}
    place, sigma = errors.model.place, errors.sigma
    pairs = {
        "dm_scattering_correlation": (place("dm"), place("scattering_timescale")),
        "scattering_index_correlation": (place("scattering_index"), place("scattering_timescale")),
    }
    for name, (first, second) in pairs.items():
        if (scale := sigma[first] * sigma[second]) > 0:
            values[name] = errors.covariance[first, second] / scale
    arrivals = errors.model.entries("arrival_time")
    scales = errors["dm"] * sigma[arrivals]
    values["dm_arrival_correlation"] = errors.covariance[place("dm"), arrivals] / (scales + 1e-300)
    if np.isfinite(spectrum.number("mjd")):
        values |= _toa(spectrum, errors, timed)
    return values


def _toa(spectrum: Spectrum, errors: Errors, timed: int) -> dict[str, float]:
    """The arrival at the frequency where it is uncorrelated with DM."""
    grid, model, covariance = spectrum.grid, errors.model, errors.covariance
    dm, arrival = model.place("dm"), model.entries("arrival_time")[timed]
    index, ref_freq = model["dm_index"], model.ref_freq
    power = ref_freq**index
    if covariance[dm, dm] > 0:
        power -= covariance[arrival, dm] / covariance[dm, dm] / grid.constant
    # Strong scattering can put that frequency past infinity; 100 times the band is as good.
    freq = max(power, (100 * grid.freq[-1]) ** index) ** (1 / index)
    slope = np.zeros(len(covariance))
    slope[arrival], slope[dm] = 1, grid.constant * (freq**index - ref_freq**index)
    align = spectrum.number("align_freq", grid.centre)
    seconds = slope @ model.theta + grid.constant * grid.dm_incoherent * (ref_freq**-2 - align**-2)
    if grid.folded:
        seconds %= grid.span
    seconds += sum(spectrum.number(name, 0.0) for name in ("mjd_residual", "backend_delay"))
    mjd, residual = split_mjd(join_mjd(spectrum.number("mjd"), seconds))
    error = errors.spread(slope[None])[0]
    return {"toa_mjd": mjd, "toa_residual": residual, "toa_err": error, "toa_freq": freq}
