"""Local processes for a long track. On threads, much of each epoch would wait for Python's lock."""

import gc
import importlib
import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from typing import Any

import dask
from dask.system import CPU_COUNT

from pulsemorph.model.laws import SPECTRAL_LAWS
from pulsemorph.model.laws.optional import OPTIONAL_LAWS
from pulsemorph.model.screens import SCREENS

_WORTH_PROCESSES = 100  # epochs, below which starting them costs more than it gains
_OBJECTS_BETWEEN_COLLECTIONS = 5000
# Each process has a core of its own, which BLAS's threads would fight over.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# glibc would return each epoch's arrays to the system, and getting them back is slow.
_KEEP_MEMORY = {"MALLOC_TOP_PAD_": str(2**26), "MALLOC_MMAP_THRESHOLD_": str(2**25)}


@contextmanager
def suitable_scheduler(epochs: int) -> Iterator[None]:
    """Processes, if there are many epochs and the user has chosen no scheduler."""
    workers = dask.config.get("num_workers", None) or CPU_COUNT
    is_free = dask.config.get("scheduler", None) is None and not dask.config.get("pool", None)
    if is_free and workers > 1 and epochs >= _WORTH_PROCESSES and _can_start_processes():
        with local_processes(workers):
            yield
    else:
        yield


class LocalPool(Executor):
    """loky's processes do not run the user's script again, so it needs no main guard."""

    def __init__(self, workers: int) -> None:
        # dask reads the number of workers under this name.
        self._max_workers = workers
        self._start()

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Any:
        return self._pool.submit(function, *args, **kwargs)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._pool.shutdown(wait, kill_workers=True)

    def restart(self) -> None:
        """The death of one process ends them all."""
        self.shutdown()
        self._start()

    def _start(self) -> None:
        from loky import ProcessPoolExecutor

        self._pool = ProcessPoolExecutor(
            self._max_workers,
            initializer=_serve,
            initargs=(os.getpid(),),
            env=_ONE_THREAD | _KEEP_MEMORY,
        )


@contextmanager
def local_processes(workers: int) -> Iterator[None]:
    with LocalPool(workers) as pool:
        # They make their imports while this process makes its own, and loads the kernels.
        pool.submit(int)
        from pulsemorph.tracking.execution.warm_up import compile_track_kernels

        compile_track_kernels()
        with dask.config.set(scheduler=pool):
            yield


def local_pool() -> LocalPool | None:
    """The processes that `local_processes` has started, if it has."""
    scheduler = dask.config.get("scheduler", None)
    return scheduler if isinstance(scheduler, LocalPool) else None


def _can_start_processes() -> bool:
    """Not from a worker, and not with parts of the model that new processes would not know."""
    parts = *SPECTRAL_LAWS.values(), *OPTIONAL_LAWS.values(), *SCREENS.values()
    are_ours = all(type(part).__module__.startswith("pulsemorph.") for part in parts)
    return are_ours and multiprocessing.parent_process() is None


def _serve(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it if it is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
    # By default the collector goes through all that was imported, again and again.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    for module in "numba", "pulsemorph.tracking.track":
        importlib.import_module(module)
    gc.freeze()
