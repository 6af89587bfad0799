"""The flux of every epoch of a binary pulsar, detected or not."""

import numpy as np
import xarray as xr

from pulsemorph.errors import ParameterError

_ERRORS_IN_A_LIMIT = 8.0  # a flux limit is a threshold of about 6.4 errors, plus 1.645


def observed_epochs(track: xr.Dataset, purpose: str) -> xr.Dataset:
    """Those that were searched for a pulse and have an orbital phase, in order of time."""
    if "orbital_phase" not in track.variables or not track["orbital_phase"].count():
        raise ParameterError(
            f"{purpose} needs each epoch's orbital phase. Track dated epochs of a binary pulsar "
            "with par=."
        )
    searched = np.isin(track["status"].values, ("ok", "no pulse", "not converged"))
    usable = np.flatnonzero(searched & track["orbital_phase"].notnull().values)
    if not len(usable):
        raise ParameterError(f"{purpose} needs epochs that were fitted. See the track's status.")
    return track.isel(epoch=usable[np.argsort(track["mjd"].values[usable], kind="stable")])


def fluxes(track: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """The flux and its error. Where a track has only a limit, the flux is 0 with a wide error."""
    flux, error, upper = (track[name].values for name in ("flux", "flux_err", "flux_upper"))
    if "measured_flux" in track:
        missed = np.isnan(flux)
        flux = np.where(missed, track["measured_flux"], flux)
        error = np.where(missed, track["measured_flux_err"], error)
    limited = np.isnan(flux) & np.isfinite(upper)
    return np.where(limited, 0.0, flux), np.where(limited, 2 * upper / _ERRORS_IN_A_LIMIT, error)
