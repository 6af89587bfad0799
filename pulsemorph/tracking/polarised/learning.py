"""The polarised profile that the epochs of each band share."""

import json
import os
from collections.abc import Collection, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pulsemorph.io.formats.netcdf import load_result
from pulsemorph.model.labelled import grid_of
from pulsemorph.polarisation.core.profile import Knots
from pulsemorph.polarisation.core.template import Lesson, PolarisedTemplate, common_rm
from pulsemorph.polarisation.thresholds import THRESHOLDS
from pulsemorph.spectra.stokes import faraday_angle
from pulsemorph.tracking.execution.passes import Passes
from pulsemorph.tracking.execution.sources import groups_of
from pulsemorph.tracking.execution.store import digest
from pulsemorph.tracking.execution.tasks import Failure, collect
from pulsemorph.tracking.polarised.epochs import Placed, Polarimeter, subband_shapes

ATTRIBUTE = "polarised_shape"

Templates = dict[int, PolarisedTemplate]


def to_json(templates: Templates) -> str:
    return json.dumps({band: each.to_dict() for band, each in templates.items()}, sort_keys=True)


def templates_in(shape: Any) -> Templates:
    """Those of an earlier track that was given as `shape`, so that the two have one zero of RM."""
    if isinstance(shape, str | os.PathLike) and Path(shape).is_file():
        shape = load_result(shape)
    stored = shape.attrs.get(ATTRIBUTE, "{}") if isinstance(shape, xr.Dataset) else "{}"
    return {int(band): PolarisedTemplate.from_dict(x) for band, x in json.loads(stored).items()}


def learned(
    passes: Passes, placed: Mapping[int, Placed], allowed: Collection[int], bands: Collection[int]
) -> Templates:
    """A stored one is kept until twice as many epochs can teach it, so that rows stay valid."""
    templates = {}
    for band in bands:
        able = [i for i, each in placed.items() if each.band == band and i in allowed]
        best = sorted(able, key=lambda i: -placed[i].snr)[: THRESHOLDS.teachers]
        name, stamp = f"polarised shape {band}", digest(passes.stamp, str(len(best).bit_length()))
        if stored := passes.store.read(name, stamp):
            templates[band] = PolarisedTemplate.from_dict(stored)
        elif best and (template := _learn(passes, {i: placed[i] for i in best})):
            passes.store.write(name, stamp, template.to_dict())
            templates[band] = template
    return templates


def _learn(passes: Passes, teachers: dict[int, Placed]) -> PolarisedTemplate | None:
    fitter, epochs = passes.fitter, [each for each in passes.epochs if each.index in teachers]
    outline, shape = epochs[0].outline(fitter.settings), fitter.chosen.shape
    if shape is None or outline is None or "phase" not in outline.dims:
        return None
    grid = grid_of(outline)
    mean = subband_shapes(shape, grid.channels(np.argsort(grid.freq))).mean(axis=0)
    knots = Knots.under(mean, float(np.linalg.norm([each.snr for each in teachers.values()])))

    def lessons_at(rm: float) -> list[Lesson]:
        task = partial(Polarimeter(fitter, teachers).lessons, knots, rm)
        done = collect(task, groups_of(epochs), fitter.settings.constant)
        return [lesson for each in done if not isinstance(each, Failure) for lesson in each]

    lessons = lessons_at(np.nan)
    mostly_faint = 2 * sum(np.isnan(each.rm) for each in lessons) > len(lessons)
    if mostly_faint and np.isfinite(rm := common_rm(lessons)):
        lessons = lessons_at(rm)
    dm_err = np.median([each.dm_shape_err for each in teachers.values()])
    per_dm = grid.constant / faraday_angle(1.0, 1.0, np.inf) / grid.span
    return PolarisedTemplate.learn(lessons, knots, mean, dm_err * per_dm)
