"""A shared shape as an array for the user, and a shape from whatever the user gives."""

import json
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pulsemorph.errors import ParameterError
from pulsemorph.fitting.learn.teachers import TeachingSpectrum, learn_alone
from pulsemorph.fitting.options import Options
from pulsemorph.fitting.shape.description import Description
from pulsemorph.fitting.shape.gaussians import SharedGaussians
from pulsemorph.fitting.shape.level import level_of
from pulsemorph.fitting.shape.shared import SharedShape, shape_of_track
from pulsemorph.fitting.shape.zero_point import with_zero_points
from pulsemorph.fitting.solve.in_harmonics import HarmonicProblem
from pulsemorph.fitting.spectrum import Spectrum, obstacle
from pulsemorph.io.formats.netcdf import load_dataset
from pulsemorph.io.formats.registry import identify
from pulsemorph.io.opening import accepted_options, open_spectrum
from pulsemorph.io.result_kinds import is_fit, is_track
from pulsemorph.model.engines import fourier
from pulsemorph.model.labelled import grid_of
from pulsemorph.model.screens import SCREENS, THIN
from pulsemorph.model.shapes.template import Template, nodes_between
from pulsemorph.spectra.contract import (
    batch_dims,
    from_array,
    standardise,
    text_of,
    values_of,
)

_REFERENCE_PHASE = 0.5
_DEFAULT_BINS = 256
_BRIGHTEST = 1e4  # the S/N at which a template without noise is taken


def template_of(track: xr.Dataset) -> xr.DataArray:
    """See the accessor's `template`."""
    shape, folded = (
        shape_of_track(track),
        "period" in track.variables and track["period"].notnull().any(),
    )
    if shape is None and folded and is_fit(track):
        shape = SharedShape(SharedGaussians.of_fit(track, None))
    if shape is None or not folded:
        raise ParameterError(
            "template() is for a fit of folded data, or a track of them with a shared shape. "
            'Track a pulsar that is detected, without shape="free".'
        )
    period = shape.period if shape.period > 0 else float(track["period"].median())
    bins = shape.bins or _DEFAULT_BINS
    template = shape.template
    if template is None:
        ends = [end for point in shape.zero_points for end in (point.low, point.high)]
        ends = ends or (track["freq"].values.tolist() if is_fit(track) else [])
        ends = ends or json.loads(track.attrs.get("band", "null")) or [float(track["ref_freq"])]
        nodes, gaussians = nodes_between(min(ends), max(ends)), shape.gaussians
        template = Template.of_gaussians(gaussians.model, period, nodes, bins)
    harmonics = template.harmonics * _to_bins(template.count, bins)
    da = from_array(
        np.fft.irfft(harmonics, bins, norm="forward"), freq=template.freq, period=period
    )
    return (
        da.rename("template")
        .assign_coords(
            scattering_timescale=(
                "freq",
                template.tau,
                {"units": "s", "long_name": "scattering time that the shape includes"},
            ),
            reference_phase=(
                (),
                _REFERENCE_PHASE,
                {"units": "turn", "long_name": "the point to which arrival times refer"},
            ),
        )
        .assign_attrs(
            source=track.attrs.get("source", ""),
            screen=template.screen.name,
            breaks=json.dumps(template.breaks),
            description=json.dumps(replace(shape, template=None).to_dict()),
        )
    )


def given_shape(
    choice: Any, ref_freq: float | None, centre: float, reading: Mapping[str, Any]
) -> tuple[SharedShape, str]:
    """From a fit, a track, a template, or the path of one of those; and the pulsar that it names.

    `centre` is the reference frequency if neither `ref_freq` nor the shape gives one.
    """
    if isinstance(choice, str | os.PathLike):
        choice = _read(Path(choice).expanduser(), reading)
    if isinstance(choice, xr.Dataset) and len(choice.data_vars) == 1:
        (choice,) = choice.data_vars.values()
    if isinstance(choice, xr.DataArray):
        return _from_array(choice, ref_freq, centre), text_of(choice, "source")
    if not isinstance(choice, xr.Dataset):
        raise ParameterError(
            'shape must be "auto", "template", "gaussian", "free", a fit, a track, or a template '
            f"over (freq, phase), not {type(choice).__name__}."
        )
    if not is_track(choice) and "shared_shape" not in choice.attrs:
        shape = SharedShape(SharedGaussians.of_fit(choice, ref_freq))
    elif (shape := shape_of_track(choice)) is None:  # type: ignore[assignment]
        raise ParameterError('The track given as shape= has no shared shape. Use shape="auto".')
    return shape.at(ref_freq), choice.attrs.get("source", "")


def _read(path: Path, reading: Mapping[str, Any]) -> xr.Dataset | xr.DataArray:
    if not path.exists():
        raise ParameterError(
            'shape must be "auto", "template", "gaussian", "free", a fit, a template, or the '
            f"path of one, and there is no file {str(path)!r}."
        )
    accepted = accepted_options(path)
    if identify(path, None).name == "netcdf" and "status" in (stored := load_dataset(path)):
        return stored
    return open_spectrum(
        path, **{k: v for k, v in reading.items() if k in accepted & {"par", "period"}}
    )


def _from_array(da: xr.DataArray, ref_freq: float | None, centre: float) -> SharedShape:
    if "phase" in da.dims and "period" not in da.coords and "period" not in da.attrs:
        raise ParameterError("The template needs its period: da.assign_coords(period=seconds).")
    da = standardise(da).compute()
    if reason := (batch_dims(da) and f"it has the dimensions {da.dims}") or _obstacle(da):
        raise ParameterError(
            f"This cannot be a template, because {reason}. Give one whole turn over (freq, phase)."
        )
    if "reference_phase" in da.coords and "description" in da.attrs and da.notnull().all():
        return _our_own(da.sortby("freq")).at(ref_freq)
    return _smoothed(da, ref_freq or centre)


def _obstacle(da: xr.DataArray) -> str | None:
    grid = grid_of(da)
    return obstacle(grid) or ("part of its turn is missing" if da.shape[1] < grid.samples else None)


def _our_own(da: xr.DataArray) -> SharedShape:
    """What `template_of` made is used exactly as it is."""
    bins, shape = da.sizes["phase"], SharedShape.from_dict(json.loads(da.attrs["description"]))
    harmonics = np.fft.rfft(da.values, norm="forward")[:, : (bins + 1) // 2]
    harmonics /= _to_bins(harmonics.shape[1] - 1, bins, float(da["reference_phase"]))
    used = np.flatnonzero(np.abs(harmonics).max(axis=0) > 1e-9 * np.abs(harmonics).max())
    tau = np.broadcast_to(da.coords.get("scattering_timescale", 0.0), len(da))
    template = Template(
        values_of(da, "freq"),
        harmonics[:, : used.max(initial=1) + 1],
        tau,
        SCREENS[da.attrs.get("screen", THIN.name)],
        breaks=tuple(json.loads(da.attrs.get("breaks", "[]"))),
    )
    return replace(shape, template=template, bins=bins)


def _smoothed(da: xr.DataArray, ref_freq: float) -> SharedShape:
    """Any other array, without its noise. Its own alignment is DM 0, and its own tail is τ = 0."""
    whole = Spectrum.of(da)
    grid = whole.grid
    own_freq = float(np.clip(ref_freq, grid.freq[0], grid.freq[-1]))
    fix = {"dm": np.array([grid.dm_incoherent])}
    options = Options(scattering=False, fix=fix, ref_freq=own_freq, noise_model="white")
    problem = HarmonicProblem.of(whole, options)
    if (spectrum := problem.spectrum).given_variance is None:
        power = np.abs(spectrum.values) ** 2
        level = np.median(power[:, spectrum.count // 2 :], axis=1) / (2 * np.log(2))
        variance = np.maximum(level, power.sum() / _BRIGHTEST**2)
        problem = problem.on(replace(spectrum, given_variance=variance))
    if not (sample := TeachingSpectrum.of(problem)).found:
        raise ParameterError("The template holds no pulse. Give a bright, dedispersed profile.")
    learned = learn_alone(sample)
    description = Description.of(learned, Options(), aligned=True)
    template, point = with_zero_points(learned, description, level_of(description), False, own_freq)
    gaussians = SharedGaussians.of_fit(description.fit, own_freq)
    return SharedShape(gaussians, template, [point], grid.span, grid.samples).at(ref_freq)


def _to_bins(count: int, bins: int, reference: float = _REFERENCE_PHASE) -> np.ndarray:
    """From harmonics 0 to `count` of a template to those of its means over the bins."""
    shift = np.append(1, fourier.delayed(np.array(reference - 0.5 / bins), count))
    return np.asarray(shift * np.sinc(np.arange(count + 1) / bins))
