"""Changing the DM whose delays are removed between channels."""

import numpy as np
import xarray as xr

from pulsemorph.errors import ParameterError
from pulsemorph.spectra.batches import (
    as_float,
    in_one_chunk,
    is_periodic,
    ordered_like,
    per_channel,
    sample_seconds,
    with_metadata,
)
from pulsemorph.spectra.contract import CORE_DIMS, sample_axis, standardise
from pulsemorph.spectra.dispersion import dispersion_delay
from pulsemorph.spectra.resampling.shifting import rotate, slide
from pulsemorph.spectra.stokes import has_stokes, masked_alike


def dedisperse(da: xr.DataArray, dm: float | xr.DataArray) -> xr.DataArray:
    """Return `da` with the delays of the total DM `dm` removed between its channels.

    `align_freq`, by default the band centre, stays where it is. A whole turn is rotated
    exactly. Anything else moves by whole samples, and what is left over goes into
    `time_offset`: sample n of channel k lies at time[n] + time_offset[k].
    """
    spectrum = as_float(standardise(da))
    axis, freq = sample_axis(spectrum), spectrum["freq"].values
    target = _checked_dm(dm, spectrum)
    if "align_freq" not in spectrum.coords:
        spectrum = with_metadata(
            spectrum, align_freq=xr.Variable((), (freq.min() + freq.max()) / 2)
        )
    delay = dispersion_delay(
        target - spectrum["dm_incoherent"].variable,
        per_channel(spectrum, "freq_offset") + freq,
        spectrum["align_freq"].variable,
    ) - per_channel(spectrum, "time_offset")
    if axis == "phase":
        period = spectrum["period"].variable
        delay = delay - period * (delay / period).round()
    seconds = sample_seconds(spectrum)
    samples = delay / seconds
    periodic = is_periodic(spectrum)
    values, remainder = xr.apply_ufunc(
        _shift,
        in_one_chunk(masked_alike(spectrum), axis),
        samples,
        kwargs={"periodic": periodic},
        input_core_dims=[[axis], []],
        output_core_dims=[[axis], []],
        dask="parallelized",
        output_dtypes=[spectrum.dtype, float],
        keep_attrs=False,
    )
    if not periodic:
        # Here it does not depend on the samples, so reading it need not compute a lazy array.
        remainder = samples.round() - samples
    elif has_stokes(spectrum):
        remainder = remainder.isel(stokes=0)
    out = xr.DataArray(values, spectrum.coords, name=spectrum.name, attrs=spectrum.attrs)
    if isinstance(dm, xr.DataArray):
        out = out.assign_coords({dim: dm[dim].variable for dim in dm.dims if dim in dm.coords})
    return ordered_like(
        with_metadata(out, dm_incoherent=target, time_offset=remainder * seconds), da
    )


def _shift(
    values: np.ndarray, samples: np.ndarray, periodic: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The rows moved earlier, and by how many samples each was moved too far."""
    whole = np.rint(samples)
    moved = slide(values, whole, periodic)
    remainder = np.broadcast_to(whole - samples, moved.shape[:-1]).copy()
    if periodic:
        valid = np.isfinite(moved)
        # A rotation would spread a masked sample over its row.
        complete = valid.all(axis=-1) & (remainder != 0)
        moved[complete] = rotate(moved[complete], -remainder[complete])
        remainder[complete | ~valid.any(axis=-1)] = 0
    return moved, remainder


def _checked_dm(dm: float | xr.DataArray, spectrum: xr.DataArray) -> xr.Variable:
    values = np.asarray(dm)
    dims = dm.dims if isinstance(dm, xr.DataArray) else ()
    if values.dtype.kind not in "fiu" or values.ndim != len(dims) or set(dims) & set(CORE_DIMS):
        raise ParameterError(
            f"dm must be a number in pc cm⁻³, or a DataArray along batch dimensions, not {dm!r}."
        )
    if not np.isfinite(values).all():
        raise ParameterError("dm must be finite. Fill the gaps first, as with dm.fillna(...).")
    if isinstance(dm, xr.DataArray):
        try:
            xr.align(dm, spectrum, join="exact", copy=False)
        except ValueError as error:
            raise ParameterError(
                f"dm and the data differ in their size or labels along {dims}. "
                "Select the same ones from both, as with dm.reindex_like(da)."
            ) from error
    return xr.Variable(dims, values.astype(float))
