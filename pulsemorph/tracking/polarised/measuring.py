"""`track(stokes=True)`: the steps from a track of total intensity to a polarised one."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from pulsemorph.errors import PulsemorphError
from pulsemorph.polarisation.schema import MEASURED
from pulsemorph.tracking.execution.passes import Passes
from pulsemorph.tracking.execution.sources import Epoch, evenly
from pulsemorph.tracking.polarised.columns import COLUMNS, with_rm_excess
from pulsemorph.tracking.polarised.epochs import Placed, Polarimeter, check_stokes, reading_stokes
from pulsemorph.tracking.polarised.learning import ATTRIBUTE, learned, templates_in, to_json
from pulsemorph.tracking.settings import Settings

_HEADERS_TRIED = 8


def refuse_unpolarised(epochs: Sequence[Epoch], settings: Settings) -> None:
    """Before any fit, say why if none of a sample of the epochs has four products."""
    errors = []
    for epoch in evenly(epochs, _HEADERS_TRIED):
        try:
            return check_stokes(epoch.header(reading_stokes(settings)), epoch.label)
        except PulsemorphError as error:
            errors.append(error)
    if errors:
        raise errors[0]


def with_polarisation(
    table: xr.Dataset, passes: Passes, allowed: Sequence[Epoch], given_shape: Any
) -> xr.Dataset:
    """`allowed` may teach the polarised profile, unless `given_shape` comes with one."""
    shape, index = passes.fitter.chosen.shape, table["source_index"].values
    placed = Placed.of_rows(table, shape)
    changed = index[np.broadcast_to(table.get("shape_changed", False), index.shape) == 1]
    teaching = {epoch.index for epoch in allowed} - set(changed.tolist())
    templates = templates_in(given_shape)
    bands = {each.band for each in placed.values()} - templates.keys()
    templates |= learned(passes, placed, teaching, bands)
    stored = to_json(templates)

    def task_for(missing: frozenset[int]) -> Any:
        return partial(Polarimeter(passes.fitter, {i: placed[i] for i in missing}).rows, templates)

    done = passes.further("polarisation", stored, placed, task_for)
    rows = [done.get(i, {}) for i in index.tolist()]
    columns = {
        name: [row.get(name, np.nan) for row in rows] for name in (*MEASURED, "rm_shape_err")
    }
    columns |= {f"polarisation_{n}": [row.get(n, "") for row in rows] for n in ("status", "doubts")}
    table = table.assign(
        {n: COLUMNS[n].variable(np.array(x), ("epoch",)) for n, x in columns.items()}
    )
    groups = [placed[i].band if i in placed else -1 for i in index.tolist()]
    return with_rm_excess(table, np.array(groups)).assign_attrs({ATTRIBUTE: stored})
