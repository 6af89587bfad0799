"""Choosing where a command's dask tasks run."""

from collections.abc import Iterator
from contextlib import contextmanager

import click
import dask
from dask.system import CPU_COUNT

from pulsemorph.tracking.execution.processes import local_processes, suitable_scheduler


@contextmanager
def scheduler(choice: str, workers: int | None, files: int = 0) -> Iterator[None]:
    """With "auto", the track chooses by its number of epochs, which is at least that of `files`."""
    workers = workers or CPU_COUNT
    if choice == "auto":
        with dask.config.set(num_workers=workers), suitable_scheduler(files):
            yield
    elif choice == "processes":
        with local_processes(workers):
            yield
    elif choice in ("threads", "synchronous"):
        with dask.config.set(scheduler=choice, num_workers=workers):
            yield
    else:
        try:
            from distributed import Client

            client = Client(choice)
        except ImportError:
            raise click.UsageError(
                'A cluster needs distributed: pip install ".[distributed]"'
            ) from None
        except (OSError, ValueError) as error:
            raise click.UsageError(f"No dask scheduler answers at {choice!r}: {error}") from None
        with client:
            yield
