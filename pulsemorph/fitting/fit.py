"""`fit()`: one spectrum, or a batch of them."""

from collections.abc import Callable
from functools import partial
from typing import Any

import dask
import numpy as np
import xarray as xr

from pulsemorph.errors import SpectrumError
from pulsemorph.fitting.detect.detection import Detection
from pulsemorph.fitting.detect.preparation import Prepared, prepare
from pulsemorph.fitting.detect.sanity import SmearingError, unit_warnings
from pulsemorph.fitting.options import Options, parse_options
from pulsemorph.fitting.results.assemble import assemble, describe
from pulsemorph.fitting.results.review import why_no_pulse
from pulsemorph.fitting.results.schema import BLANKS, CORE_DIMS, VARIABLES, all_variables, labelled
from pulsemorph.fitting.select.choice import choose
from pulsemorph.fitting.select.smearing import Alternative
from pulsemorph.fitting.shape.arrays import given_shape
from pulsemorph.fitting.shape.fit import fit_template
from pulsemorph.fitting.solve.problem import FINAL, FittedModel, Problem
from pulsemorph.fitting.solve.warm_up import compile_kernels
from pulsemorph.model.labelled import each_spectrum
from pulsemorph.spectra.contract import band_centre, batch_dims, check_band, standardise
from pulsemorph.spectra.dispersion import adopt_dispersion_constant, dispersion_constant

Choice = tuple[FittedModel, list[FittedModel]]
Fitter = Callable[[xr.DataArray], xr.Dataset]


def fit(da: xr.DataArray, shape: Any = "gaussian", **settings: Any) -> xr.Dataset:
    """See the accessor's `fit`."""
    options, da = parse_options(**settings), standardise(da)
    check_band(da)
    fitter = _fitter_for(shape, da, options)
    dims = batch_dims(da)
    if not dims:
        return fitter(da)
    if clash := set(dims) & {*CORE_DIMS, *VARIABLES}:
        raise SpectrumError(f"The result uses the name {clash.pop()!r}. Rename that dimension.")
    if not da.size:
        raise SpectrumError(f"The batch is empty: {dict(da.sizes)}.")
    compile_kernels()
    task = dask.delayed(partial(_fit_member, fitter, options, dispersion_constant()), pure=False)
    fits = dask.compute(*(task(da.isel(index)) for index in each_spectrum(da)))
    return _gather(list(fits), da, dims)


def _fitter_for(shape: Any, da: xr.DataArray, options: Options) -> Fitter:
    if isinstance(shape, str) and shape == "gaussian":
        return partial(fit_one, options=options, serial=bool(batch_dims(da)))
    options.check_for_template()
    given = None
    if not (isinstance(shape, str) and shape == "template"):
        centre = band_centre(da)
        given = given_shape(shape, options.ref_freq, centre, {})[0]
    return partial(fit_template, options=options, given=given)


def fit_one(da: xr.DataArray, options: Options, serial: bool = False) -> xr.Dataset:
    """Fit Gaussians to one standardised spectrum; with `serial`, without dask."""
    prepared, choice, changes = with_best_smearing(da, options, serial)
    if choice is None:
        return assemble(da, options, no_pulse(prepared.problem, prepared.detection))
    problem, (fitted, tried) = prepared.problem, choice
    if prepared.search is not None:
        chosen, (model, problem) = fitted, prepared.refitted(fitted.model)
        fitted = problem.solve(model, FINAL)
        tried = [fitted if each is chosen else each.relative_to(chosen, fitted) for each in tried]
    result = describe(da, problem, fitted, tried, checked_on=prepared.da)
    result.attrs.update(prepared.attrs)
    return _with_changes(result, changes)


def with_best_smearing(
    da: xr.DataArray, options: Options, serial: bool
) -> tuple[Prepared, Choice | None, dict[str, Any]]:
    """The prepared data, the models if there is a pulse, and what `_with_changes` must record."""

    def attempt(spectrum: xr.DataArray) -> tuple[Prepared, Choice | None]:
        prepared = prepare(spectrum, options, serial)
        found = prepared.detection.found
        return prepared, choose(prepared.problem, prepared.detection) if found else None

    if (other := Alternative.of(da)) is None:
        return *attempt(da), {}
    changed, note = da.assign_coords(dm_coherent=other.value), other.note(float(da["dm_coherent"]))
    adopted = {"warnings": note, "dm_coherent_used": other.value}
    try:
        prepared, choice = attempt(da)
    except SmearingError:
        if other.is_given:
            raise
        return *attempt(changed), adopted
    if choice is None or not other.is_promising(prepared.detection):
        return prepared, choice, {}
    try:
        rival, theirs = attempt(changed)
    except SmearingError:
        return prepared, choice, {}
    if not theirs or not other.wins((prepared.problem, choice[0]), (rival.problem, theirs[0])):
        return prepared, choice, {}
    return (prepared, choice, {"warnings": note}) if other.is_given else (rival, theirs, adopted)


def _with_changes(result: xr.Dataset, changes: dict[str, Any]) -> xr.Dataset:
    if not changes:
        return result
    warnings = "\n".join([changes["warnings"], *result["warnings"].item().splitlines()])
    return result.assign(labelled(VARIABLES, changes | {"warnings": warnings}))


def no_pulse(problem: Problem, detection: Detection) -> dict[str, Any]:
    """The result's values where nothing was detected."""
    data, snr = problem.data, np.sqrt(detection.fitted.signal)
    dof = data.size - data.live_channels * data.baseline
    note = why_no_pulse(snr, detection.threshold, detection.dm_range)
    if detection.fitted.signal > detection.threshold:
        note = f"The best candidate, of S/N {snr:.1f}, {_why_interference(detection)}, so it was "
        note += "taken for interference. To fit it anyway, give a guess of arrival_time."
    return {
        "status": "no pulse",
        "warnings": "\n".join(
            [
                *problem.notes,
                *unit_warnings(problem.full_grid, problem.ref_freq, problem.guess),
                note,
            ]
        ),
        "snr": snr,
        "ref_freq": problem.ref_freq,
        "chi2": data.null_chi2,
        "chi2_null": data.null_chi2,
        "dof": dof,
        "chi2_reduced": data.null_chi2 / dof,
        "n_samples": data.size,
        "baseline": np.where(data.live, data.level, np.nan),
        "channel_noise": data.noise,
    }


def _why_interference(detection: Detection) -> str:
    if detection.is_outvoted:
        return "lies in one or two sub-bands"
    if detection.is_drift:
        return "outlasts the window, as a drifting baseline does"
    return (
        "is undispersed" if detection.is_undispersed else "does not stand out from the real noise"
    )


def _fit_member(fitter: Fitter, options: Options, constant: float, da: xr.DataArray) -> xr.Dataset:
    adopt_dispersion_constant(constant)
    try:
        return fitter(da)
    except (SpectrumError, np.linalg.LinAlgError) as error:
        return assemble(da, options, {"status": f"failed: {error}"})


def _gather(fits: list[xr.Dataset], da: xr.DataArray, dims: list[str]) -> xr.Dataset:
    """Stack the fits along the batch dimensions, padding the shorter ones with blanks."""
    labels = list(dict.fromkeys(name for fit in fits for name in fit["cov_i"].values.tolist()))
    sizes = {dim: max(fit.sizes[dim] for fit in fits) for dim in CORE_DIMS}
    sizes |= {"cov_i": len(labels), "cov_j": len(labels)}
    variables, own_templates = {}, len({fit.attrs.get("template") for fit in fits}) > 1
    for name, field in all_variables().items():
        if not any(name in fit for fit in fits) or (own_templates and name == "channel_gain"):
            continue
        shape = [sizes[dim] for dim in field.dims]
        dtype = object if field.kind == "text" else None
        stacked = np.full([len(fits), *shape], BLANKS[field.kind], dtype)
        for i, fit in enumerate(fits):
            if name == "covariance":
                at = [labels.index(label) for label in fit["cov_i"].values]
                stacked[i][np.ix_(at, at)] = fit[name].values
            elif name in fit:
                corner: Any = (slice(i, i + 1), *map(slice, fit[name].shape))
                stacked[corner] = fit[name].values
        stacked = stacked.reshape(*(da.sizes[dim] for dim in dims), *shape)
        values = stacked.astype(str) if field.kind == "text" else stacked
        variables[name] = field.variable(values, (*dims, *field.dims))
    coords: dict[Any, Any] = {
        name: coord.compute() for name, coord in da.coords.variables.items()
        if set(coord.dims) <= set(dims) and name not in (*VARIABLES, *CORE_DIMS)
    }  # fmt: skip
    coords |= {dim: np.arange(sizes[dim]) for dim in ("component", "model")}
    coords |= {"cov_i": labels, "cov_j": labels, "freq": da["freq"].variable}
    attrs = {
        k: v for k, v in fits[0].attrs.items() if all(np.all(f.attrs.get(k) == v) for f in fits)
    }
    return xr.Dataset(variables, coords, attrs)
