"""Guarding a folder of results against a second run, and against another pulsar's."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path

from filelock import FileLock, Timeout

from pulsemorph.errors import FormatError, ParameterError
from pulsemorph.io.formats.netcdf import load_dataset
from pulsemorph.tracking.epochs.identity import Identity
from pulsemorph.tracking.execution.store import Store


@contextmanager
def in_use(folder: Path | None) -> Iterator[None]:
    """Hold the folder for this thread. The system frees it if the process is killed."""
    if folder is None:
        yield
        return
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = FileLock(folder.resolve() / ".lock", is_singleton=True)
        lock.acquire(timeout=0)
    except Timeout:
        raise ParameterError(
            f"{folder} is in use by another run. Wait for that to end, or use another folder."
        ) from None
    except NotImplementedError:
        # Some network file systems have no locks. Each file is still written whole.
        yield
        return
    except OSError as error:
        raise FormatError(
            f"{folder}: cannot be written ({error.strerror or error}). Choose another folder."
        ) from error
    try:
        yield
    finally:
        lock.release()


def claim(folder: Path, store: Store, pulsar: Identity, overwrite: bool) -> None:
    """Note which pulsar the folder is for, unless it holds another's results."""
    stored = store.read("pulsar", "")
    earlier = Identity(**stored) if stored else _pulsar_of(folder / "track.nc")
    if earlier.differs_from(pulsar) and not overwrite:
        raise ParameterError(
            f"{folder} holds the results of {earlier}, and these data are of {pulsar}. "
            "Use another folder, or overwrite=True to replace them."
        )
    if pulsar.name or math.isfinite(pulsar.period):
        store.write("pulsar", "", asdict(pulsar))


def _pulsar_of(path: Path) -> Identity:
    try:
        track = load_dataset(path)
        periods = track["period"].dropna("epoch")
    except (FormatError, KeyError, ValueError):
        return Identity()
    return Identity(
        track.attrs.get("source", ""), float(periods.median()) if periods.size else math.nan
    )
