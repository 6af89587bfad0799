"""Comparing two fits of one spectrum."""

import json

import numpy as np
import xarray as xr
from scipy.special import fdtrc

from pulsemorph.errors import ParameterError
from pulsemorph.fitting.results.schema import labelled
from pulsemorph.model.laws import SPECTRAL_LAWS
from pulsemorph.spectra.fields import Field, by_name

_FIELDS = by_name(
    Field("delta_chi2", "", "chi2 of the simple model less that of the complex one"),
    Field("delta_dof", "", "parameters that the complex model adds", kind="int"),
    Field("f_statistic", "", "F statistic"),
    Field("p_value", "", "chance of so large an F if the simple model is true"),
    Field("delta_aic", "", "AIC of the simple model less that of the complex one"),
    Field("delta_bic", "", "BIC of the simple model less that of the complex one"),
    Field("preferred", "", "the model with the lower BIC", kind="text"),
)


def compare(simple: xr.Dataset, complex: xr.Dataset) -> xr.Dataset:
    """Test whether the `complex` fit's further parameters are needed.

    The F-test is the paper's, and assumes that `simple` is a special case of `complex`; AIC and BIC
    do not. Two corrections apply to the p-value: it is halved when τ alone is added, since τ = 0 is
    a boundary, and it allows for the `temperature` of two fits that both have free amplitudes.

    Parameters
    ----------
    simple : xarray.Dataset
        The fit with fewer parameters.
    complex : xarray.Dataset
        A fit of the same data, with the same weights and more parameters.

    Returns
    -------
    xarray.Dataset
        `delta_chi2`, `delta_dof`, `f_statistic`, `p_value`, `delta_aic`, `delta_bic` and
        `preferred`. Positive differences favour `complex`.

    Examples
    --------
    >>> import pulsemorph as pm
    >>> da = pm.simulate(nchan=16, dm=50, dm_coherent=50, scattering_timescale=0.004, seed=0)
    >>> unscattered = da.fitburst.fit(components=1, spectrum="rpl", scattering=False)
    >>> scattered = da.fitburst.fit(components=1, spectrum="rpl", scattering=True)
    >>> pm.compare(unscattered, scattered).preferred.item()
    'complex'
    """
    for fit in simple, complex:
        if not isinstance(fit, xr.Dataset) or "chi2" not in fit or fit["chi2"].ndim:
            raise ParameterError("compare takes two single results of da.fitburst.fit().")
    samples = int(simple["n_samples"])
    first, second = (fit["channel_noise"].sortby("freq").values for fit in (simple, complex))
    same = samples == int(complex["n_samples"]) and first.shape == second.shape
    if _has_baseline(simple) == _has_baseline(complex):
        same = same and abs(float(simple["chi2_null"] / complex["chi2_null"]) - 1) < 1e-6
    if not same or not np.allclose(first, second, atol=0, equal_nan=True):
        raise ParameterError(
            "The two fits are of different data or weights, so chi2 cannot compare. If "
            'their noise is not white, fit both with noise_model="white".'
        )
    added = int(simple["dof"] - complex["dof"])
    if added < 0:
        raise ParameterError("The first fit has more parameters. Call compare(simple, complex).")
    gain, dof = float(simple["chi2"] - complex["chi2"]), int(complex["dof"])
    statistic = gain / added / float(complex["chi2_reduced"]) if added else np.nan
    alike = simple["spectrum"] == complex["spectrum"] and _shares_amplitudes(complex)
    inflation = float(complex["temperature"]) if alike else 1.0
    p_value = float(fdtrc(added, dof, max(statistic, 0) / inflation)) if added else np.nan
    only_tau = added == 1 and simple["scattering_timescale"] == 0 < complex["scattering_timescale"]
    delta_bic = gain - added * np.log(samples)
    values = {
        "delta_chi2": gain,
        "delta_dof": added,
        "f_statistic": statistic,
        "p_value": p_value / 2 if only_tau else p_value,
        "delta_aic": gain - 2 * added,
        "delta_bic": delta_bic,
        "preferred": "complex" if delta_bic > 0 else "simple",
    }
    return xr.Dataset(labelled(_FIELDS, values))


def _shares_amplitudes(fit: xr.Dataset) -> bool:
    """Whether another component would bring no further free amplitudes."""
    law = SPECTRAL_LAWS.get(fit["spectrum"].item())
    return law is not None and law.amplitudes_per_channel(2) == law.amplitudes_per_channel(1)


def _has_baseline(fit: xr.Dataset) -> bool:
    return bool(json.loads(fit.attrs["settings"])["baseline"])
