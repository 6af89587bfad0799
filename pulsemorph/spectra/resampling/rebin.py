"""Averaging channels and samples, with metadata that still describe the result."""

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
from pulsemorph.spectra.contract import sample_axis, standardise
from pulsemorph.spectra.resampling.grouping import ChannelGroups, group_channels
from pulsemorph.spectra.resampling.shifting import resample
from pulsemorph.spectra.stokes import derotated, faraday_angle, has_stokes, masked_alike

_ROUNDING_MHZ = 1e-9


def rebin(da: xr.DataArray, freq: int = 1, time: int = 1, phase: int = 1) -> xr.DataArray:
    """Average every `freq` channels, and every `time` samples or `phase` bins, skipping NaN.

    Channels are weighted by 1 / `noise`² where that is given. Channels that do not fill a
    group still make one; samples that do not fill one are dropped, except that a whole turn
    must divide evenly. Q and U are derotated at `rm_header` inside each group of channels.
    """
    spectrum = as_float(standardise(da))
    axis = sample_axis(spectrum)
    factors = {"freq": freq, "time": time, "phase": phase}
    for name, factor in factors.items():
        _check_factor(spectrum, name, factor)
    if freq > 1:
        spectrum = _merge_channels(spectrum, int(freq))
    if factors[axis] > 1:
        spectrum = _merge_samples(spectrum, int(factors[axis]))
    return ordered_like(spectrum, da)


def _check_factor(spectrum: xr.DataArray, name: str, factor: int) -> None:
    if not isinstance(factor, int | np.integer) or factor < 1:
        raise ParameterError(f"{name}= must be a whole factor of 1 or more, not {factor!r}.")
    if factor == 1:
        return
    axis = sample_axis(spectrum)
    if name not in ("freq", axis):
        raise ParameterError(f"The samples lie along {axis!r}, not {name!r}. Use {axis}={factor}.")
    size = spectrum.sizes[name]
    most = size if name == "freq" else size // 2
    if factor > most:
        raise ParameterError(
            f"{name}={factor} is too much for a length of {size}. Use 1 to {most}."
        )
    if name == axis and is_periodic(spectrum) and size % factor:
        divisors = ", ".join(str(n) for n in range(1, most + 1) if size % n == 0)
        raise ParameterError(
            f"phase={factor} does not divide {size} bins, and a turn must stay whole. "
            f"Use one of {divisors}."
        )


def _merge_samples(spectrum: xr.DataArray, factor: int) -> xr.DataArray:
    axis = sample_axis(spectrum)
    windows = spectrum.variable.coarsen({axis: factor}, "mean", boundary="trim")
    centres = spectrum[axis].variable.to_base_variable()
    out = _relabelled(spectrum, windows, axis)
    out = with_metadata(out, **{axis: centres.coarsen({axis: factor}, "mean", boundary="trim")})
    if "noise" in out.coords:
        out = with_metadata(out, noise=out["noise"].variable / np.sqrt(factor))
    return out


def _merge_channels(spectrum: xr.DataArray, factor: int) -> xr.DataArray:
    axis, freq = sample_axis(spectrum), spectrum["freq"].values
    spacing = standardise(spectrum.drop_vars("channel_width"))["channel_width"].values
    groups = group_channels(freq, spacing, factor)
    seconds = sample_seconds(spectrum)
    inputs = [
        masked_alike(spectrum),
        per_channel(spectrum, "noise", 1.0),
        per_channel(spectrum, "time_offset") / seconds,
        per_channel(spectrum, "freq_offset") + freq,
    ]
    core, rms = ["freq", axis], {}
    if polarised := has_stokes(spectrum):
        removed, header, inside = (
            spectrum[name].variable for name in ("rm_removed", "rm_header", "rm_coherent")
        )
        aligned = header.where(header != 0, removed)
        # Total intensity sets the weights for all four.
        inputs[1:] = (each.isel(stokes=0, missing_dims="ignore") for each in inputs[1:])
        inputs.append(aligned - removed)
        core, rms = ["stokes", *core], {"rm_coherent": aligned - (aligned - inside) / factor}
    values, noise, offset, freq_offset = xr.apply_ufunc(
        _average_stokes if polarised else _average,
        *(in_one_chunk(variable, *core) for variable in inputs),
        kwargs={"groups": groups, "periodic": is_periodic(spectrum)},
        input_core_dims=[core, ["freq"], ["freq"], ["freq"], []][: len(inputs)],
        output_core_dims=[core, ["freq"], ["freq"], ["freq"]],
        exclude_dims={"freq"},
        dask="parallelized",
        output_dtypes=[spectrum.dtype, float, float, float],
        dask_gufunc_kwargs={"output_sizes": {"freq": groups.centres.size}},
        keep_attrs=False,
    )
    incoherent, coherent = spectrum["dm_incoherent"].variable, spectrum["dm_coherent"].variable
    metadata = {
        "freq": xr.Variable("freq", groups.centres),
        "channel_width": factor * _mean_width(spectrum, groups),
        # The sweep inside each old channel remains, and is this much of the new channel's sweep.
        "dm_coherent": incoherent - (incoherent - coherent) / factor,
        **rms,
    }
    known = {"noise": noise, "time_offset": offset * seconds}
    metadata |= {name: value for name, value in known.items() if name in spectrum.coords}
    if "freq_offset" in spectrum.coords or freq_offset.chunks or freq_offset.values.any():
        metadata["freq_offset"] = freq_offset
    return with_metadata(_relabelled(spectrum, values, "freq"), **metadata)


def _mean_width(spectrum: xr.DataArray, groups: ChannelGroups) -> xr.Variable:
    width: xr.Variable = xr.apply_ufunc(
        groups.mean,
        in_one_chunk(per_channel(spectrum, "channel_width"), "freq"),
        kwargs={"weight": np.ones(1)},
        input_core_dims=[["freq"]],
        output_core_dims=[["freq"]],
        exclude_dims={"freq"},
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": {"freq": groups.centres.size}},
    )
    return width


def _average(
    values: np.ndarray,
    noise: np.ndarray,
    offset: np.ndarray,
    freq: np.ndarray,
    groups: ChannelGroups,
    periodic: bool,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Each group's samples, noise, time offset (in samples) and frequency offset."""
    weight = _weights(values, noise)
    total = groups.sum(weight)
    total[total == 0] = np.nan
    common = np.nan_to_num(groups.mean(offset, weight))
    if offset.any():
        values = resample(values, np.nan_to_num(groups.spread(common) - offset), periodic)
    valid = np.isfinite(values)
    if (valid.any(axis=-1) & ~valid.all(axis=-1)).any():
        values = _levelled(values, valid, weight, groups)
    share = np.nan_to_num(weight / groups.spread(total)).astype(values.dtype)
    mean = groups.mean(values, share[..., None] * valid, axis=-2)
    centroid = groups.mean(freq - groups.spread(groups.centres), weight)
    return mean, total**-0.5, common, np.where(abs(centroid) > _ROUNDING_MHZ, centroid, 0)


def _average_stokes(
    values: np.ndarray,
    noise: np.ndarray,
    offset: np.ndarray,
    freq: np.ndarray,
    rm: np.ndarray,
    groups: ChannelGroups,
    periodic: bool,
) -> tuple[np.ndarray, ...]:
    """The same for all four, after each group's channels are derotated by `rm` to its centroid."""
    centroid = groups.mean(freq, _weights(values[..., 0, :, :], noise))
    angle = faraday_angle(np.asarray(rm)[..., None], freq, groups.spread(centroid))
    noise, offset, freq = (each[..., None, :] for each in (noise, offset, freq))
    values = derotated(values, np.nan_to_num(angle))
    mean, *rest = _average(values, noise, offset, freq, groups, periodic)
    return mean, *(each[..., 0, :] for each in rest)


def _weights(values: np.ndarray, noise: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return np.where(np.isfinite(values).any(axis=-1) & (noise > 0), noise**-2.0, 0)


def _levelled(
    values: np.ndarray, valid: np.ndarray, weight: np.ndarray, groups: ChannelGroups
) -> np.ndarray:
    """`values` with the channels of a group on one baseline, where theirs clearly differ.

    This leaves the mean of all of them as it was. But where one is masked for some samples, the
    mean of the others would have stepped to another level, and looked like a pulse.
    """
    rows = np.ma.masked_array(values, ~valid)
    level, variance = rows.mean(axis=-1).filled(0), rows.var(axis=-1).filled(0)
    excess = level - groups.spread(groups.mean(level, weight))
    differ = groups.mean(excess**2, weight) > groups.mean(variance, weight) / 4
    return values - np.where(groups.spread(differ), excess, 0).astype(values.dtype)[..., None]


def _relabelled(spectrum: xr.DataArray, values: xr.Variable, changed: str) -> xr.DataArray:
    """`values` with the name, attributes and those coordinates that do not lie along `changed`."""
    along = [name for name, coord in spectrum.coords.items() if changed in coord.dims]
    coords = spectrum.coords.to_dataset().drop_vars(along).coords
    return xr.DataArray(values, coords, name=spectrum.name, attrs=spectrum.attrs)
