"""Choosing where a command's dask tasks run."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager

import click
import dask
from dask.system import CPU_COUNT

# Below this many epochs, starting processes costs more than it gains over threads.
_WORTH_PROCESSES = 48


@contextmanager
def scheduler(choice: str, workers: int | None, tasks: int) -> Iterator[None]:
    workers = workers or CPU_COUNT
    if choice == "auto":
        choice = "processes" if workers > 1 and tasks >= _WORTH_PROCESSES else "threads"
    if choice == "processes":
        # Each process has a core of its own, which BLAS's threads would fight over.
        for name in "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS":
            os.environ.setdefault(name, "1")
        pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _serve_parent)
        with pool, dask.config.set(scheduler="processes", pool=pool):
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


def _serve_parent() -> None:
    """Leave Ctrl-C to the parent, and do not outlive it if it is killed."""

    def watch() -> None:
        parent = multiprocessing.parent_process()
        assert parent is not None
        parent.join()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
