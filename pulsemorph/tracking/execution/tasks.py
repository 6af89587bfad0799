"""One dask task for each scan, with each result handed over as soon as it is ready."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any

import dask
import xarray as xr

from pulsemorph.errors import PulsemorphError
from pulsemorph.fitting.solve.chunks import active_client
from pulsemorph.fitting.solve.warm_up import compile_kernels
from pulsemorph.spectra.dispersion import adopt_dispersion_constant
from pulsemorph.tracking.execution.sources import EpochGroup

_AHEAD = 4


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
    compile_kernels()
    by_index = {scan.index: scan for scan in scans}
    guarded = partial(_guarded, function, constant)

    def deliver(outcome: _Outcome) -> None:
        finished(by_index[outcome.index], outcome.value)

    if client := active_client():
        _on_cluster(client, guarded, scans, deliver)
        return

    def posttask(key: Any, result: Any, *_: Any) -> None:
        if isinstance(result, _Outcome):
            deliver(result)

    tasks = [dask.delayed(partial(guarded, _culled(scan)), pure=False)() for scan in scans]
    # Given as an argument, the callback is not seen by computations inside the tasks.
    # dask.local.get_async documents the form: (start, start_state, pretask, posttask, finish).
    callbacks = [(None, None, None, posttask, None)]
    dask.compute(*tasks, optimize_graph=False, callbacks=callbacks, chunksize=1)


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


def _on_cluster(
    client: Any,
    guarded: Callable[..., _Outcome],
    scans: Sequence[EpochGroup],
    deliver: Callable[[_Outcome], None],
) -> None:
    """A few tasks for each thread are in flight, so memory does not grow with the scans."""
    from distributed import as_completed

    waiting, indices, flying = iter(scans), {}, as_completed(loop=client.loop)

    def submit(count: int) -> None:
        for scan in islice(waiting, count):
            task = dask.delayed(
                partial(guarded, scan.with_arrays([None] * len(scan.epochs))), pure=False
            )
            future = client.compute(task(*scan.arrays))
            indices[future.key] = scan.index
            flying.add(future)

    submit(_AHEAD * max(sum(client.nthreads().values()), 8))
    for future in flying:
        index = indices.pop(future.key)
        try:
            outcome = future.result()
        except Exception as error:
            outcome = _Outcome(index, failure(error))
        deliver(outcome)
        submit(1)
