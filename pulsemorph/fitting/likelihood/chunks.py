"""Running a function on every chunk of channels, in place or on the active dask scheduler."""

import os
from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import dask
import dask.threaded
import numpy as np
from dask.utils import parse_bytes

from pulsemorph.noise.white import NEIGHBOURS

_SAMPLES_PER_CHUNK = 2**19
_SHARE_OF_MEMORY = 0.3


class Chunks:
    """One prepared object for each slice of channels, kept where it was made.

    If they would not fit in the workers' memory, they are made anew for each `map`.
    """

    def __init__(
        self, values: Any, prepare: Callable[[slice], Callable[[np.ndarray], Any]], serial: bool
    ) -> None:
        self.slices = _slices(values)
        lazy = dask.is_dask_collection(values)
        self._inline = not lazy and (serial or len(self.slices) == 1)
        self._at_hand = self._inline or active_client() is None
        if lazy:
            sizes = tuple(part.stop - part.start for part in self.slices)
            pieces = values.rechunk((sizes, -1)).to_delayed().ravel()
            items = [_task(prepare(s), piece) for s, piece in zip(self.slices, pieces, strict=True)]
        else:
            jobs = [partial(prepare(part), values[part]) for part in self.slices]
            items = self._run(jobs) if self._at_hand else [_task(job) for job in jobs]
        if lazy and 4 * values.size > _memory_limit():
            self._at_hand = False
        elif not self._at_hand:
            items = list(dask.persist(*items, optimize_graph=False))
        elif lazy:
            items = list(dask.compute(*items, optimize_graph=False))
        self._items = items

    def map(self, functions: Sequence[Callable[[Any], Any]]) -> list[Any]:
        """Apply each function to its chunk."""
        pairs = zip(functions, self._items, strict=True)
        if self._at_hand:
            return self._run([partial(function, item) for function, item in pairs])
        return list(dask.compute(*(_task(*pair) for pair in pairs), optimize_graph=False))

    def gather(self, getter: Callable[[Any], Any]) -> list[Any]:
        """`map` for a function that does no work."""
        if self._at_hand:
            return [getter(item) for item in self._items]
        return self.map([getter] * len(self._items))

    def _run(self, jobs: list[Any]) -> list[Any]:
        if self._inline:
            return [job() for job in jobs]
        # Straight to the scheduler: building collections would take as long as a pass.
        graph: dict[Any, Any] = {("pulsemorph", i): (job,) for i, job in enumerate(jobs)}
        get = dask.base.get_scheduler() or dask.threaded.get
        return list(get(graph, list(graph)))


def active_client() -> Any:
    """The dask.distributed client that would run a computation now, or None."""
    client = getattr(dask.base.get_scheduler(), "__self__", None)
    return client if hasattr(client, "scheduler_info") else None


def _task(function: Callable[..., Any], *args: Any) -> Any:
    # Other arguments travel inside `function`, where dask neither hashes nor searches them.
    return dask.delayed(function, pure=False, traverse=False)(*args)


def _slices(values: Any) -> list[slice]:
    """Cuts fall only between the noise estimate's groups, so that no result depends on them."""
    count = len(values)
    if dask.is_dask_collection(values) and len(values.chunks[0]) > 1:
        cuts = np.cumsum(values.chunks[0])
    elif 0 < values.size <= _SAMPLES_PER_CHUNK:
        return [slice(0, count)]
    else:
        parts = -(-values.size // _SAMPLES_PER_CHUNK)
        cuts = np.linspace(0, count, parts + parts % 2 * (parts > 1) + 1)
    edges = np.unique([0, count, *np.minimum(np.ceil(cuts / NEIGHBOURS) * NEIGHBOURS, count)])
    return [slice(int(low), int(high)) for low, high in pairwise(edges)]


def _memory_limit() -> float:
    """The bytes that may be kept: `pulsemorph.cache_limit`, or a share of the workers' memory."""
    if (limit := dask.config.get("pulsemorph.cache_limit", None)) is not None:
        return parse_bytes(limit)
    if client := active_client():
        limits = client.run(lambda dask_worker: dask_worker.memory_manager.memory_limit).values()
        if limits and all(limits):
            return _SHARE_OF_MEMORY * sum(limits)
    try:
        return _SHARE_OF_MEMORY * os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        return parse_bytes("2 GiB")
