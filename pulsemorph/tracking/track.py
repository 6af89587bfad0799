"""`track()`: DM and scattering over many epochs."""

import json
import os
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pulsemorph._version import __version__
from pulsemorph.errors import ParameterError, PulsemorphWarning
from pulsemorph.fitting.results.assemble import provenance
from pulsemorph.io.preparing import Masking
from pulsemorph.io.text.par import read_par
from pulsemorph.tracking.epochs.duplicates import find_duplicates
from pulsemorph.tracking.epochs.fitter import EpochFitter, Row, fit_group, labels
from pulsemorph.tracking.epochs.identity import (
    Identity,
    calibrator_reason,
    majority,
    par_mismatches,
)
from pulsemorph.tracking.execution.folder import claim, in_use
from pulsemorph.tracking.execution.selection import select
from pulsemorph.tracking.execution.sources import Epoch, EpochGroup, evenly, groups_of, list_epochs
from pulsemorph.tracking.execution.store import Store, digest
from pulsemorph.tracking.execution.tasks import Failure, for_each
from pulsemorph.tracking.results.export import save_result
from pulsemorph.tracking.results.table import build_table, with_labels
from pulsemorph.tracking.settings import Settings
from pulsemorph.tracking.shape.choice import choose_shape
from pulsemorph.tracking.timing.orbit import Ephemeris

_HEADERS_SAMPLED = 32
_LABELS = ("mjd", "period", "source", "telescope", "centre_freq")


def track(
    source: Any,
    par: str | os.PathLike[str] | None = None,
    *,
    shape: xr.Dataset | xr.DataArray | str | os.PathLike[str] = "auto",
    learn_from: Any = None,
    exclude: Any = None,
    noise_model: str = "auto",
    output: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    subints: bool = False,
    clean: bool = True,
    mask: ArrayLike | None = None,
    channels: ArrayLike | None = None,
    reading: Mapping[str, Any] | None = None,
    progress: bool = False,
    **fit: Any,
) -> xr.Dataset:
    """Fit every epoch of one pulsar, and return a table along `epoch`, sorted by time.

    Each epoch is one task on the active dask scheduler. One that cannot be read or fitted gets
    a "failed: why" row, and does not stop the others.

    Args:
        source: Paths, a folder, a glob, "@list.txt", an array with a dimension of epochs, or
            a list of spectra.
        par: A par file, for the orbit. The default is the ephemeris in the latest archive.
        shape: "template" learns a free-form shape from the epochs, and "gaussian" learns
            Gaussians. "auto" takes the template unless Gaussians describe the pulse to the noise.
            A template, a fit, a track, or the path of one, supplies the shape. "free" fits each
            epoch's own Gaussians.
        learn_from: The epochs that may teach the shape: files, or an MJD range (first, last).
        exclude: The epochs to leave out, in the same form.
        noise_model: "auto" measures red noise, undispersed interference and jitter, and weights
            by them. "white" does not.
        output: A folder for track.nc and track.csv. Each epoch is saved there when it is done,
            and a later run fits only what is missing or has changed.
        overwrite: Allow the results of another pulsar in `output` to be replaced.
        subints: Make each sub-integration an epoch.
        clean: Mask interference. `mask` adds (low, high) ranges in MHz, and `channels` indices.
        reading: Options of `open_spectrum`, given to each file whose format has a use for them.
        progress: Show a progress bar.
        **fit: Arguments of `da.fitburst.fit`. Here `scattering` defaults to True, and
            `ref_freq` to the median band centre.
    """
    parameters = None if par is None else read_par(par)
    ephemeris = None if parameters is None else Ephemeris.from_par(parameters)
    reading = {"par": par, **(reading or {})}
    reading = {k: os.fspath(v) if k == "par" else v for k, v in reading.items() if v is not None}
    settings = Settings.of(fit, Masking.of(clean, mask, channels), reading, noise_model)
    epochs = list_epochs(source, subints, settings)
    excluded = set() if exclude is None else select("exclude", exclude, epochs, settings)
    wanted = allowed = [epoch for epoch in epochs if epoch.index not in excluded]
    if learn_from is not None:
        named = select("learn_from", learn_from, epochs, settings)
        if not (allowed := [epoch for epoch in wanted if epoch.index in named]):
            raise ParameterError("learn_from leaves no epoch to teach the shape. Name some.")
    pulsar, outlines = _identify(wanted, settings, par, parameters)
    folder = None if output is None else Path(output)
    with in_use(folder):
        store = Store(folder and folder / "epochs")
        if folder is not None:
            claim(folder, store, pulsar, overwrite)
        teaching = "" if learn_from is None else digest(*(epoch.name for epoch in allowed))
        chosen = choose_shape(shape, allowed, outlines, pulsar, settings, store, teaching)
        settings, shared = settings.at(chosen.ref_freq), chosen.shape
        described = {
            "settings": settings.to_json(),
            "shape": json.dumps(shared and shared.gaussians.to_dict()),
            "shared_shape": json.dumps(shared and shared.to_dict()),
            "search_only": int(chosen.search_only),
        }
        stamp = digest(settings.stamp(), json.dumps(described | {"settings": __version__}))
        fitted = _rows(wanted, EpochFitter(settings, chosen), store, stamp, progress)
        rows = _screened(epochs, fitted, pulsar, settings)
        for epoch, row in zip(epochs, rows, strict=True):
            row["taught_shape"] = epoch.index in chosen.teachers
        table = build_table(epochs, rows, shared, chosen.ref_freq, ephemeris)
        table.attrs |= provenance(settings.options) | described
        if ends := [float(end) for da in outlines for end in (da["freq"].min(), da["freq"].max())]:
            table.attrs["band"] = json.dumps([min(ends), max(ends)])
        if isinstance(source, xr.DataArray):
            table = with_labels(table, source)
        if folder is not None:
            for name in ("track.nc", "track.csv"):
                save_result(table, folder / name)
    return table


def _identify(
    epochs: Sequence[Epoch], settings: Settings, par: Any, parameters: dict[str, str] | None
) -> tuple[Identity, list[xr.DataArray]]:
    """The pulsar that most of a sample of the headers name, and those of them that do."""
    firsts = list({epoch.file or epoch.index: epoch for epoch in reversed(epochs)}.values())[::-1]
    outlines = []
    for sample in evenly(firsts, _HEADERS_SAMPLED), firsts:
        headers = (epoch.outline(settings) for epoch in sample)
        if outlines := [da for da in headers if da is not None and not calibrator_reason(da)]:
            break
    pulsar = majority(list(map(Identity.of, outlines)), parameters)
    outlines = [da for da in outlines if not pulsar.differs_from(Identity.of(da))]
    if parameters and outlines:
        mjd = float(outlines[0].coords.get("mjd", np.nan))
        if mismatches := par_mismatches(parameters, pulsar, mjd):
            message = f"{par} does not fit the data: {'; '.join(mismatches)}. Is it the right file?"
            warnings.warn(message, PulsemorphWarning, stacklevel=3)
    return pulsar, outlines


def _rows(
    epochs: Sequence[Epoch], fitter: EpochFitter, store: Store, stamp: str, progress: bool
) -> dict[int, Row]:
    """By index: from the store where it has them, and else fitted and stored."""
    settings = fitter.settings
    stamps = {
        e.index: digest(stamp, e.fingerprint(settings)) if store.keeps else "" for e in epochs
    }
    rows = {epoch.index: store.read(epoch.name, stamps[epoch.index]) for epoch in epochs}
    missing = frozenset(index for index, row in rows.items() if row is None)
    groups = [group for group in groups_of(epochs) if any(e.index in missing for e in group.epochs)]

    with _bar(len(epochs), len(epochs) - len(missing), progress) as advance:

        def finished(group: EpochGroup, done: dict[int, Row] | Failure) -> None:
            for epoch in (epoch for epoch in group.epochs if epoch.index in missing):
                if isinstance(done, Failure):
                    rows[epoch.index] = row = {"status": f"failed: {done.why}"}
                else:
                    rows[epoch.index] = row = done[epoch.index]
                # A failure is not kept, because its cause may be gone by the next run.
                if not row["status"].startswith("failed"):
                    store.write(epoch.name, stamps[epoch.index], row)
                advance()

        for_each(partial(fit_group, fitter, missing), groups, finished, settings.constant)
    return rows


def _screened(
    epochs: Sequence[Epoch], fitted: dict[int, Row], pulsar: Identity, settings: Settings
) -> list[Row]:
    """A row for each epoch. Those that do not belong keep their labels and say why."""

    def left_out(row: Row, why: str) -> Row:
        return {name: row[name] for name in _LABELS if name in row} | {"status": f"left out: {why}"}

    rows = []
    for epoch in epochs:
        if (row := fitted.get(epoch.index)) is None:
            outline = epoch.outline(settings)
            row = left_out({} if outline is None else labels(outline), "excluded by request")
        own = Identity(row.get("source", ""), row.get("period", np.nan))
        if not row["status"].startswith("left out") and pulsar.differs_from(own):
            row = left_out(row, f"another pulsar ({own}; the track is of {pulsar})")
        rows.append(row)
    for index, first in find_duplicates([row.get("_signature") for row in rows]).items():
        rows[index] = left_out(rows[index], f"a duplicate of {epochs[first].label}")
    return rows


@contextmanager
def _bar(total: int, done: int, shown: bool) -> Iterator[Callable[[], None]]:
    if not shown:
        yield lambda: None
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    with Progress(*columns, console=Console(stderr=True)) as bar:
        problem = bar.add_task(
            f"epochs ({done} kept)" if done else "epochs", total=total, completed=done
        )
        yield partial(bar.advance, problem)
