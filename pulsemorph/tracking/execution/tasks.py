"""Running the scans on dask, with each result handed over as soon as it is ready."""

from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask
import xarray as xr
from dask.system import CPU_COUNT

from pulsemorph.errors import PulsemorphError
from pulsemorph.fitting.likelihood.chunks import active_client
from pulsemorph.spectra.dispersion import adopt_dispersion_constant
from pulsemorph.tracking.execution.processes import local_pool
from pulsemorph.tracking.execution.sources import EpochGroup
from pulsemorph.tracking.execution.warm_up import compile_track_kernels

_KILLED = (
    "its worker was killed, also when it was tried alone. If memory ran out, use fewer workers."
)
_AHEAD = 4
_LARGEST_BATCH, _BATCHES_EACH = 8, 16


@dataclass(frozen=True)
class Failure:
    why: str


@dataclass(frozen=True, eq=False)
class _Outcome:
    index: int
    value: Any


def for_each(
    function: Callable[[EpochGroup], Any],
    scans: Sequence[EpochGroup],
    finished: Callable[[EpochGroup, Any], None],
    constant: float,
) -> None:
    """Call `finished`, in this thread, with each scan's value or its `Failure`.

    The work runs on the active dask scheduler, which is local threads unless another is set.
    """
    if not scans:
        return
    compile_track_kernels()
    by_index = {scan.index: scan for scan in scans}
    guarded = partial(_guarded, function, constant)

    def deliver(outcome: _Outcome) -> None:
        finished(by_index[outcome.index], outcome.value)

    if client := active_client():
        _on_cluster(client, guarded, scans, deliver)
        return
    while scans:
        in_hand, scans = _locally(guarded, scans, deliver)
        # One at a time, so that a file that kills its worker takes no other with it.
        for scan in in_hand:
            if any(_locally(guarded, [scan], deliver)):
                finished(scan, Failure(_KILLED))


def collect(
    function: Callable[[EpochGroup], Any], scans: Sequence[EpochGroup], constant: float
) -> list[Any]:
    """The values in the scans' order."""
    values: dict[int, Any] = {}
    for_each(function, scans, lambda scan, value: values.update({scan.index: value}), constant)
    return [values[scan.index] for scan in scans]


def _guarded(
    function: Callable[[EpochGroup], Any],
    constant: float,
    scan: EpochGroup,
    *arrays: xr.DataArray | None,
) -> _Outcome:
    adopt_dispersion_constant(constant)
    try:
        return _Outcome(scan.index, function(scan.with_arrays(arrays) if arrays else scan))
    except Exception as error:
        # Whatever one scan does, thousands of others must go on. Its row gives the reason.
        return _Outcome(scan.index, failure(error))


def failure(error: BaseException) -> Failure:
    expected = isinstance(error, PulsemorphError)
    return Failure(str(error) if expected else f"{type(error).__name__}: {error}")


def _culled(scan: EpochGroup) -> EpochGroup:
    """Without the other scans' part of a lazy array's graph."""
    if not any(map(dask.is_dask_collection, scan.arrays)):
        return scan
    return scan.with_arrays(dask.optimize(*scan.arrays))


def _batch_size(scans: Sequence[EpochGroup], workers: int) -> int:
    """Files go to a worker a few at a time, since sending one takes a tenth as long as its fit.

    Each worker gets many batches, so that all finish together and little is lost in a kill.
    """
    if any(len(scan.epochs) > 1 or scan.epochs[0].array is not None for scan in scans):
        return 1
    return min(max(len(scans) // (_BATCHES_EACH * workers), 1), _LARGEST_BATCH)


def _in_turn(guarded: Callable[..., _Outcome], batch: Sequence[EpochGroup]) -> list[_Outcome]:
    return [guarded(scan) for scan in batch]


def _alone(guarded: Callable[..., _Outcome], scan: EpochGroup, *arrays: Any) -> list[_Outcome]:
    return [guarded(scan, *arrays)]


def _locally(
    guarded: Callable[..., _Outcome],
    scans: Sequence[EpochGroup],
    deliver: Callable[[_Outcome], None],
) -> tuple[list[EpochGroup], list[EpochGroup]]:
    """If a worker is killed, returns the scans that were in hand, and those not yet begun."""
    tasks = [dask.delayed(partial(guarded, _culled(scan)), pure=False)() for scan in scans]
    waiting, in_hand = {task.key: scan for task, scan in zip(tasks, scans, strict=True)}, {}

    def pretask(key: Any, *_: Any) -> None:
        if key in waiting:
            in_hand[key] = waiting.pop(key)

    def posttask(key: Any, result: Any, *_: Any) -> None:
        if in_hand.pop(key, None):
            deliver(result)

    size = _batch_size(scans, dask.config.get("num_workers", None) or CPU_COUNT)
    # Given as an argument, the callback is not seen by computations inside the tasks.
    # dask.local.get_async documents the form: (start, start_state, pretask, posttask, finish).
    callbacks = [(None, None, pretask, posttask, None)]
    try:
        dask.compute(*tasks, optimize_graph=False, callbacks=callbacks, chunksize=size)
    except BrokenExecutor:
        if pool := local_pool():
            pool.restart()
    return list(in_hand.values()), list(waiting.values())


def _on_cluster(
    client: Any,
    guarded: Callable[..., _Outcome],
    scans: Sequence[EpochGroup],
    deliver: Callable[[_Outcome], None],
) -> None:
    """A few tasks for each thread are in flight, so memory does not grow with the scans."""
    from distributed import as_completed

    threads = max(sum(client.nthreads().values()), 1)
    size, flying = _batch_size(scans, threads), as_completed(loop=client.loop)
    waiting, sent = deque(scans[i : i + size] for i in range(0, len(scans), size)), {}

    def submit(batch: Sequence[EpochGroup]) -> None:
        if len(batch) > 1:
            task = dask.delayed(partial(_in_turn, guarded, batch), pure=False)()
        else:
            bare = batch[0].with_arrays([None] * len(batch[0].epochs))
            task = dask.delayed(partial(_alone, guarded, bare), pure=False)(*batch[0].arrays)
        future = client.compute(task)
        sent[future.key] = batch
        flying.add(future)

    while waiting or sent:
        while waiting and len(sent) < _AHEAD * max(threads, 8):
            submit(waiting.popleft())
        future = next(flying)
        batch = sent.pop(future.key)
        try:
            outcomes = future.result()
        except Exception as error:
            # A file that kills its worker must not take the rest of its batch with it.
            waiting.extend([scan] for scan in batch if len(batch) > 1)
            outcomes = [_Outcome(batch[0].index, failure(error))] if len(batch) == 1 else []
        for outcome in outcomes:
            deliver(outcome)
