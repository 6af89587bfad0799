"""Dedispersing an archive whose bins cover only part of a turn, and so cannot be rotated."""

import numpy as np
import xarray as xr

from pulsemorph.spectra.contract import COORDINATES
from pulsemorph.spectra.dispersion import dispersion_delay
from pulsemorph.spectra.resampling.shifting import slide


def dedispersed_in_gate(da: xr.DataArray, dm: float) -> xr.DataArray:
    """`da` with the delays of `dm` removed by whole bins. What lay outside the gate is NaN."""
    if not dm:
        return da
    period, step = da["period"].values[..., None], float(da["phase"][1] - da["phase"][0])
    freq = da["freq"].values + np.asarray(da.coords.get("freq_offset", 0.0))
    turns = dispersion_delay(dm, freq, float(da["align_freq"])) / period
    bins = (turns - np.rint(turns)) / step
    each = bins[..., None, :] if "stokes" in da.dims else bins
    values = slide(da.values, np.rint(each), periodic=False)
    # A wide gate also holds part of the turn before or after.
    other = each - np.sign(each) / step
    if abs(1 / step - round(1 / step)) < 1e-6:
        values = np.where(np.isnan(values), slide(da.values, np.rint(other), False), values)
    offsets = (np.rint(bins) - bins) * step * period
    offset = xr.Variable(
        [dim for dim in da.dims[:-1] if dim != "stokes"], offsets, COORDINATES["time_offset"].attrs
    )
    return da.copy(data=values).assign_coords(time_offset=offset)
