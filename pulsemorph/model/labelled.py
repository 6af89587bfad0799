"""The model on xarray objects. No other module of this package knows xarray."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from pulsemorph.errors import ParameterError, SpectrumError
from pulsemorph.model import parameters as par
from pulsemorph.model.engines.dispatch import render
from pulsemorph.model.grid import WRAPS, Grid, Sampling, parse_choice, parse_upsample
from pulsemorph.model.laws import SPECTRAL_LAWS
from pulsemorph.model.laws.optional import laws_for, optional_parameters
from pulsemorph.model.laws.spectral import SpectralLaw
from pulsemorph.model.pulse import PulseModel
from pulsemorph.model.screens import SCREENS, THIN
from pulsemorph.model.shapes import GAUSSIAN
from pulsemorph.model.shapes.base import Shape
from pulsemorph.model.shapes.template import Template
from pulsemorph.spectra.contract import batch_dims, sample_axis, standardise, values_of
from pulsemorph.spectra.dispersion import dispersion_constant


def grid_of(da: xr.DataArray) -> Grid:
    """The grid of one standardised spectrum. Part of a turn is extended to the whole turn."""
    if lazy := {name: v for name, v in da.coords.variables.items() if _is_lazy(v)}:
        # Only now can their values be checked.
        da = standardise(da.assign_coords(xr.Dataset(lazy).compute().variables))
    axis = sample_axis(da)
    times = values_of(da, axis)
    step, samples = (times[-1] - times[0]) / (len(times) - 1), len(times)
    first = times[0]
    if axis == "phase":
        period, samples = float(values_of(da, "period")), round(1 / step)
        if abs(samples * step - 1) > 0.02 / len(times) or len(times) > samples:
            raise SpectrumError(
                f"'phase' has {len(times)} bins of {step:.6g} turn, but a whole number of bins "
                "must make one turn, and no more than one turn may be given. "
                "Put bin i of n at (i + 0.5) / n."
            )
        step, first = period / samples, first * period
    return Grid(
        freq=values_of(da, "freq") + per_channel(da, "freq_offset", 0.0),
        width=per_channel(da, "channel_width", 0.0),
        start=first + per_channel(da, "time_offset", 0.0),
        blur=np.zeros(da.sizes["freq"]),
        step=float(step),
        samples=samples,
        folded=axis == "phase",
        dm_incoherent=float(values_of(da, "dm_incoherent")),
        dm_coherent=float(values_of(da, "dm_coherent")),
        constant=dispersion_constant(),
    )


def _is_lazy(variable: xr.Variable) -> bool:
    """Asking for `chunks` is slow, so the usual cases are ruled out first."""
    at_hand = isinstance(variable, xr.IndexVariable) or isinstance(variable.data, np.ndarray)
    return not at_hand and variable.chunks is not None


def per_channel(da: xr.DataArray, name: str, default: float) -> np.ndarray:
    """A coordinate with one value a channel, `default` where it is absent or NaN."""
    variables = da.coords.variables
    filled = np.full(da.sizes["freq"], default, float)
    if name in variables:
        values = variables[name].values
        np.copyto(filled, values, where=~np.isnan(values))
    return filled


def each_spectrum(da: xr.DataArray) -> Iterator[dict[str, int]]:
    """The `isel` indexers of a batch's spectra; one empty indexer where there is no batch."""
    dims = batch_dims(da)
    for index in np.ndindex(*(da.sizes[dim] for dim in dims)):
        yield dict(zip(dims, index, strict=True))


def single(fit: xr.Dataset) -> xr.Dataset:
    """One fit of a pulse, without the padding that a batch gave it."""
    _check_is_fit(fit)
    if fit["status"].ndim:
        raise ParameterError(
            f"This holds a fit for each of {fit['status'].dims}. Select one with fit.isel(...)."
        )
    if not fit["n_components"]:
        raise ParameterError(f"This fit has no parameters: its status is {fit['status'].item()!r}.")
    return fit.isel(component=slice(int(fit["n_components"])))


def _check_is_fit(fit: Any) -> None:
    if not isinstance(fit, xr.Dataset) or not {"covariance", "baseline"} <= set(fit.data_vars):
        raise ParameterError(
            "Expected a whole result of da.fitburst.fit(). A row of a track is not one: "
            "fit that epoch, or look at it with track.fitburst.explore()."
        )


def spectrum_of(fit: xr.Dataset) -> SpectralLaw:
    return SPECTRAL_LAWS[str(fit["spectrum"].item())]


def model_of(fit: xr.Dataset) -> PulseModel:
    """The model of a single fit."""
    scattered = bool(fit["scattering_timescale"] > 0 or fit["scattering_timescale_err"].notnull())
    present = [name for name in optional_parameters() if name in fit]
    blank = PulseModel.blank(
        float(fit["ref_freq"]),
        fit.sizes["component"],
        spectrum=spectrum_of(fit),
        scattered=scattered,
        loose=True,
        rigid="shared_shape" in fit.attrs or "template" in fit.attrs,
        shape=_shape_of(fit),
        screen=SCREENS[str(fit["screen"].item()) if "screen" in fit else THIN.name],
        extra_laws=laws_for(
            {name: fit[name].values for name in present},
            [name for name in present if fit[f"{name}_err"].notnull().any()],
        ),
    )
    stored = {name: variable for name in blank.parameters if (variable := blank.stored_name(name))}
    return blank.from_public(
        blank.set(**{name: fit[each].values for name, each in stored.items()}).theta
    )


def _shape_of(fit: xr.Dataset) -> Shape:
    if "template" not in fit.attrs or "channel_gain" not in fit:
        return GAUSSIAN
    template = Template.from_dict(json.loads(fit.attrs["template"]))
    return replace(template, anchor=int(fit.attrs["timed_component"]))


def covariance_of(fit: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """Which entries of θ a single fit moved, and their public covariance in θ's order."""
    model = model_of(fit)
    labels, fitted = model.labels, model.mask()
    for name in model.parameters:
        if stored := model.stored_name(name):
            fitted[model.place(name)] = fit[f"{stored}_err"].notnull().values
    names = np.array(labels)[fitted]
    covariance = np.zeros((len(labels), len(labels)))
    covariance[np.ix_(fitted, fitted)] = fit["covariance"].sel(cov_i=names, cov_j=names).values
    return fitted, covariance


def with_smearing_of(fit: xr.Dataset, da: xr.DataArray) -> xr.DataArray:
    """With the `dm_coherent` that the fit took in place of an assumed one, if it did."""
    used = float(fit.get("dm_coherent_used", np.nan))
    if np.isnan(used) or not da.attrs.get("dm_coherent_assumed"):
        return da
    return da.assign_coords(dm_coherent=used)


def sampling_of(fit: xr.Dataset) -> Sampling:
    upsample = parse_upsample(fit.attrs.get("upsample", "auto"))
    return Sampling(upsample, fit.attrs.get("wrap", "exact"))


@dataclass(frozen=True, eq=False)
class _Recipe:
    """How to draw one spectrum's model."""

    pulse: PulseModel | None
    sampling: Sampling = field(default_factory=Sampling)
    fluence: np.ndarray | None = None  # (component, channel), where the amplitudes were free
    baseline: np.ndarray | None = None
    gains: np.ndarray | None = None  # of a template


def evaluate_model(
    da: xr.DataArray,
    parameters: xr.Dataset | Mapping[str, Any],
    upsample: Any = None,
    wrap: str | None = None,
    component: int | None = None,
    screen: str | None = None,
) -> xr.DataArray:
    """The model on the grid of `da`, lazily if `da` is lazy. See the accessor's `model`."""
    spectra = standardise(da)
    overrides: dict[str, Any] = {}
    if upsample is not None:
        overrides["upsample"] = parse_upsample(upsample)
    if wrap is not None:
        overrides["wrap"] = parse_choice("wrap", wrap, WRAPS)
    planes = []
    for index in each_spectrum(spectra):
        one = spectra.isel(index)
        grid = grid_of(one)
        if isinstance(parameters, xr.Dataset):
            fit = _matching(parameters, spectra, index)
            recipe, grid = _from_fit(fit, one), grid_of(with_smearing_of(fit, one))
            grid = replace(
                grid, constant=parameters.attrs.get("dispersion_constant", grid.constant)
            )
        else:
            recipe = _from_values(parameters, grid)
        recipe = replace(recipe, sampling=replace(recipe.sampling, **overrides))
        if screen is not None and recipe.pulse is not None:
            recipe = replace(recipe, pulse=replace(recipe.pulse, screen=SCREENS[screen]))
        planes.append(_plane(one, grid, _only(recipe, component)))
    values = np.stack(planes).reshape(spectra.shape)
    model = spectra.variable.copy(deep=False, data=values)
    if "freq" not in da.dims:
        model = model.isel(freq=0)
    return da.copy(deep=False, data=model.transpose(*da.dims).data)


def _matching(fit: xr.Dataset, da: xr.DataArray, index: dict[str, int]) -> xr.Dataset:
    """The fit of one spectrum of a batch: by label where both have unique labels."""
    for dim, i in index.items():
        if dim in fit.indexes and dim in da.indexes and fit.indexes[dim].is_unique:
            if da.indexes[dim][i] not in fit.indexes[dim]:
                raise ParameterError(f"The fit has no {dim} = {da.indexes[dim][i]}.")
            fit = fit.sel({dim: da.indexes[dim][i]})
        elif dim in fit.dims:
            if fit.sizes[dim] != da.sizes[dim]:
                raise ParameterError(f"The fit and the data differ in length along {dim!r}.")
            fit = fit.isel({dim: i})
    return fit


def _from_values(values: Mapping[str, Any], grid: Grid) -> _Recipe:
    if not isinstance(values, Mapping):
        raise ParameterError(f"Give a fit or a dict of parameters, not {type(values).__name__}.")
    values = {"dm": grid.dm_incoherent, **values}
    ref_freq = par.as_numbers("ref_freq", values.pop("ref_freq", grid.centre))[0]
    return _Recipe(PulseModel.of(values, ref_freq))


def _from_fit(fit: xr.Dataset, da: xr.DataArray) -> _Recipe:
    _check_is_fit(fit)
    pulse = None
    if fit["n_components"].ndim or fit["n_components"]:
        fit = single(fit)
        pulse = model_of(fit)
    free = pulse is not None and pulse.spectrum.free_amplitudes
    if not free and "channel_gain" not in fit and not fit["baseline"].fillna(0).any():
        return _Recipe(pulse, sampling_of(fit))
    freq = values_of(da, "freq")
    where = fit.indexes["freq"].get_indexer(freq)
    if (where < 0).any():
        raise ParameterError(
            "The fit holds a baseline or amplitude for each of its own channels, and this "
            "spectrum has others. Evaluate the model on the fitted spectrum, then rebin it."
        )
    fit = fit.isel(freq=where)
    fluence = None
    if pulse is not None and free:
        unit = np.exp(pulse.log_unit_fluence)
        fluence = fit["channel_amplitude"].transpose("component", "freq").values * unit[:, None]
    gains = fit["channel_gain"].values if "channel_gain" in fit else None
    return _Recipe(pulse, sampling_of(fit), fluence, np.nan_to_num(fit["baseline"].values), gains)


def _only(recipe: _Recipe, component: int | None) -> _Recipe:
    if component is None:
        return recipe
    count = recipe.pulse.components if recipe.pulse else 0
    if recipe.pulse is None or component not in range(count):
        raise ParameterError(f"There is no component {component!r}: the model has {count}.")
    fluence = None if recipe.fluence is None else recipe.fluence[[component]]
    return _Recipe(
        replace(recipe.pulse, shape=GAUSSIAN).only([component]), recipe.sampling, fluence
    )


def _plane(da: xr.DataArray, grid: Grid, recipe: _Recipe) -> Any:
    draw = partial(_draw, grid, recipe, da.shape[1])
    if da.chunks is None:
        return draw(np.arange(da.shape[0]))
    import dask.array

    channels = dask.array.arange(da.shape[0], chunks=(da.chunks[0],))
    chunks = (da.chunks[0], (da.shape[1],))
    lazy = channels.map_blocks(draw, new_axis=1, chunks=chunks, meta=np.empty((0, 0)))
    return lazy.rechunk(da.chunks)


def _draw(grid: Grid, recipe: _Recipe, samples: int, which: np.ndarray) -> np.ndarray:
    grid, pulse = grid.channels(which), recipe.pulse
    model = np.zeros((len(which), grid.samples))
    if pulse is not None and isinstance(pulse.shape, Template) and recipe.gains is not None:
        model = recipe.gains[which, None] * pulse.shape.render(grid, pulse)
    elif pulse is not None and recipe.fluence is not None:
        factors = recipe.fluence[:, which] / np.exp(pulse.log_spectra(grid.freq))
        for i, factor in enumerate(factors):
            model += factor[:, None] * render(grid, pulse.only([i]), recipe.sampling)
    elif pulse is not None:
        model = render(grid, pulse, recipe.sampling)
    if recipe.baseline is not None:
        model += recipe.baseline[which, None]
    return model[:, :samples]
