"""The dynamic spectra of the second CHIME/FRB catalogue."""

import json
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pulsemorph.errors import FormatError
from pulsemorph.io.common.base import Options, as_spectrum, date_coordinates, intensities
from pulsemorph.io.common.hdf5 import root_attributes, unknown_hdf5_layout
from pulsemorph.io.common.smearing import Smearing
from pulsemorph.spectra.contract import SECONDS_PER_DAY
from pulsemorph.spectra.dispersion import dispersion_constant

SOLUTION = "fitburst_solution"
"""The attribute that holds the catalogue's fit, as the JSON of fitburst's results."""

_UNIX_MJD = 40587
_CHANNEL_MHZ = 400 / 16384
_SHAPE = ("arrival_time", "burst_width", "dm", "scattering_timescale", "ref_freq")
_STARTS = (*_SHAPE, "dm_index", "scattering_index", "spectral_index", "spectral_running")


def read_catalog2(path: Path, file: Any, options: Options) -> xr.DataArray:
    """`file` is the open netCDF4.Dataset. Time counts from the first sample."""
    file.set_auto_maskandscale(False)
    axes, stated = file["index_map"].variables, root_attributes(path, file)
    if "data" not in file.variables or not {"freqs", "times"} <= axes.keys():
        raise unknown_hdf5_layout(file)
    values = intensities(file["data"][:])
    freq, times = (axes[name][:].astype(float) for name in ("freqs", "times"))
    if freq.shape + times.shape != values.shape:
        raise FormatError(
            f"data has shape {values.shape}, but there are {freq.size} frequencies and "
            f"{times.size} times. Download it again."
        )
    if "flag" in file.variables:
        values[file["flag"][:] == 0] = np.nan
    if "good_freq" in file.variables:
        values[file["good_freq"][:] == 0] = np.nan
    assumed: list[str] = []
    if (factors := _flux_factors(file)) is None:
        assumed.append("The data are in units of each channel's mean, as there is no calibration.")
    else:
        values *= factors[:, None]
    dm = _removed_dm(stated, options)
    start = float(axes["times_unix"][0]) if "times_unix" in axes else np.nan
    is_dated = 0 < start < 1e11 and "ref_freq" in stated
    coords = {
        "freq": freq,
        "time": times - times[0],
        "dm_incoherent": dm,
        "align_freq": stated.get("ref_freq"),
        **date_coordinates(_UNIX_MJD + Fraction(start) / SECONDS_PER_DAY if is_dated else None),
    }
    # No dispersion was removed inside CHIME/FRB's own channels. Wider ones are means of those.
    joined = round(np.ptp(freq) / max(freq.size - 1, 1) / _CHANNEL_MHZ)
    smearing = Smearing(0.0, joined <= 1, ((dm, joined),) * (joined > 1))
    coords["dm_coherent"], origin = smearing.resolve(options, assumed)
    attrs = {
        "source": str(stated.get("tns_name", "")),
        "telescope": "CHIME",
        "units": "" if factors is None else "Jy",
        "assumed": "\n".join(assumed),
        SOLUTION: _solution(stated, dm, times),
    }
    return as_spectrum(values, ("freq", "time"), coords, attrs | origin)


def _flux_factors(file: Any) -> np.ndarray | None:
    """What turns each channel into Jy; NaN where it has no calibration, and None if none has."""
    arrays = file["calibration"].variables if "calibration" in file.groups else {}
    if "flux_conversion_factor" not in arrays:
        return None
    factors = arrays["flux_conversion_factor"][:].astype(np.float32)
    known = np.isfinite(factors) & (factors > 0)
    if "good_freq" in arrays:
        known &= arrays["good_freq"][:] != 0
    return np.where(known, factors, np.nan) if known.any() else None


def _removed_dm(stated: dict[str, Any], options: Options) -> float:
    """The DM that gives the same delays with our dispersion constant as the file's did with its."""
    if "dm" in options:
        return float(options["dm"])
    if "dm_incoherent" not in stated:
        raise FormatError("has no dm_incoherent attribute. Pass the DM that was removed as dm=.")
    if not stated.get("is_dedispersed", True):
        return 0.0
    if stated.get("dm_index", -2) != -2:
        raise FormatError(f"was dedispersed with dm_index {stated['dm_index']}, and not with -2.")
    ratio = float(stated.get("dm_const", dispersion_constant())) / dispersion_constant()
    return float(stated["dm_incoherent"]) * round(ratio, 12)


def _solution(stated: dict[str, Any], dm: float, times: np.ndarray) -> str:
    """On our time axis, and without the amplitudes, which are of the data before calibration."""
    try:
        stored = json.loads(stated["burst_parameters_json"])
        values = {name: np.array(stored[name], float).ravel() for name in _STARTS if name in stored}
    except (KeyError, TypeError, ValueError, RecursionError):
        return ""
    values = {name: each for name, each in values.items() if each.size and np.isfinite(each).all()}
    arrival = values.get("arrival_time", np.full(1, np.inf))
    inside = [t for t in (arrival - times[0], arrival) if 0 <= t.mean() <= times[-1] - times[0]]
    if not inside:
        return ""
    parameters = {
        name: each.tolist() for name, each in (values | {"arrival_time": inside[0]}).items()
    }
    return json.dumps({"model_parameters": parameters, "initial_dm": dm})
