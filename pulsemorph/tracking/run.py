"""`track()`: DM and scattering over many epochs."""

import json
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pulsemorph._version import __version__
from pulsemorph.errors import ParameterError
from pulsemorph.fitting.result import provenance
from pulsemorph.io.par import read_par
from pulsemorph.io.preparing import Masking
from pulsemorph.tracking.epoch import fit_epoch
from pulsemorph.tracking.export import save_result
from pulsemorph.tracking.learning import learn_shape, survey
from pulsemorph.tracking.orbit import Ephemeris
from pulsemorph.tracking.running import Failure, for_each
from pulsemorph.tracking.settings import Settings
from pulsemorph.tracking.shape import Shape
from pulsemorph.tracking.sources import Epoch, list_epochs
from pulsemorph.tracking.store import Store, digest
from pulsemorph.tracking.table import build_table, with_labels


def track(
    source: Any,
    par: str | os.PathLike[str] | None = None,
    *,
    shape: xr.Dataset | str = "auto",
    output: str | os.PathLike[str] | None = None,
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
        shape: "auto" learns one pulse shape from the best epochs, a fit supplies it, and "free"
            fits each epoch's own.
        output: A folder for track.nc and track.csv. Each epoch is saved there when it is done,
            and a later run fits only what is missing or has changed.
        subints: Make each sub-integration an epoch.
        clean: Mask interference. `mask` adds (low, high) ranges in MHz, and `channels` indices.
        reading: Options of `open_spectrum`, given to each file whose format has a use for them.
        progress: Show a progress bar.
        **fit: Arguments of `da.fitburst.fit`. Here `scattering` defaults to True, and
            `ref_freq` to the median band centre.
    """
    ephemeris = None if par is None else Ephemeris.from_par(read_par(par))
    reading = {"par": par, **(reading or {})}
    reading = {k: os.fspath(v) if k == "par" else v for k, v in reading.items() if v is not None}
    settings = Settings.of(fit, Masking.of(clean, mask, channels), reading)
    epochs = list_epochs(source, subints, settings)
    folder = None if output is None else Path(output)
    store = Store(folder and folder / "epochs")
    shared, ref_freq = _shape_for(epochs, settings, shape, store)
    settings = settings.at(ref_freq)
    shape_text = json.dumps(shared and shared.to_dict())
    stamp = digest(settings.stamp(), shape_text, __version__)
    rows = _rows(epochs, settings, shared, store, stamp, progress)
    table = build_table(epochs, rows, shared, ref_freq, ephemeris)
    table.attrs |= provenance(settings.options) | {
        "settings": settings.to_json(),
        "shape": shape_text,
    }
    if isinstance(source, xr.DataArray):
        table = with_labels(table, source)
    if folder is not None:
        for name in ("track.nc", "track.csv"):
            save_result(table, folder / name)
    return table


def _shape_for(
    epochs: list[Epoch], settings: Settings, choice: xr.Dataset | str, store: Store
) -> tuple[Shape | None, float]:
    """The shape and the reference frequency. An earlier run's choice is kept for as long as
    any of the epochs that it came from is among these, unchanged.
    """
    if not isinstance(choice, xr.Dataset) and choice not in ("auto", "free"):
        raise ParameterError(f'shape must be "auto", "free" or a fit, not {choice!r}.')
    ref_freq = settings.options.ref_freq
    if isinstance(choice, xr.Dataset):
        settings.check_for_shared_shape()
        given = Shape.of_fit(choice, ref_freq)
        if settings.options.components not in (None, choice.sizes["component"]):
            raise ParameterError("The shape sets the number of components. Leave out components=.")
        return given, given.ref_freq
    if choice == "auto":
        settings.check_for_shared_shape()
    stamp = digest(settings.stamp(), choice)
    kept, by_name = store.read("shape", stamp), {epoch.name: epoch for epoch in epochs}
    if kept and any(
        name in by_name and by_name[name].fingerprint(settings) == fingerprint
        for name, fingerprint in kept["epochs"].items()
    ):
        return kept["shape"] and Shape.from_dict(kept["shape"]), kept["ref_freq"]
    best, centre = survey(epochs, settings)
    ref_freq = ref_freq or centre or np.nan
    shape = learn_shape(best, settings.at(ref_freq)) if choice == "auto" else None
    if best and store.keeps:
        teachers = {epoch.name: epoch.fingerprint(settings) for epoch in best}
        kept = {"shape": shape and shape.to_dict(), "ref_freq": ref_freq, "epochs": teachers}
        store.write("shape", stamp, kept)
    return shape, ref_freq


def _rows(
    epochs: list[Epoch],
    settings: Settings,
    shape: Shape | None,
    store: Store,
    stamp: str,
    progress: bool,
) -> list[dict[str, Any]]:
    stamps = [digest(stamp, epoch.fingerprint(settings)) if store.keeps else "" for epoch in epochs]
    rows = [store.read(epoch.name, stamps[epoch.index]) for epoch in epochs]
    missing = [epoch for epoch in epochs if rows[epoch.index] is None]

    with _bar(len(epochs), len(epochs) - len(missing), progress) as advance:

        def finished(epoch: Epoch, row: dict[str, Any] | Failure) -> None:
            # A failure is not kept, because its cause may be gone by the next run.
            if isinstance(row, Failure):
                row = {"status": f"failed: {row.why}"}
            else:
                store.write(epoch.name, stamps[epoch.index], row)
            rows[epoch.index] = row
            advance()

        for_each(partial(fit_epoch, settings, shape), missing, finished, settings.constant)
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
        task = bar.add_task(
            f"epochs ({done} kept)" if done else "epochs", total=total, completed=done
        )
        yield partial(bar.advance, task)
