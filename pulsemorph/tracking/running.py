"""One dask task for each epoch, with each result handed over as soon as it is ready."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from typing import Any

import dask
import xarray as xr
from dask.callbacks import Callback

from pulsemorph.errors import PulsemorphError
from pulsemorph.fitting.chunks import active_client
from pulsemorph.model.engine import compile_kernels
from pulsemorph.spectra.dispersion import adopt_dispersion_constant
from pulsemorph.tracking.sources import Epoch

_AHEAD = 4


@dataclass(frozen=True)
class Failure:
    why: str


@dataclass(frozen=True, eq=False)
class _Outcome:
    index: int
    value: Any


def for_each(
    function: Callable[[Epoch], Any],
    epochs: Sequence[Epoch],
    finished: Callable[[Epoch, Any], None],
    constant: float,
) -> None:
    """Call `finished`, in this thread, with each epoch's value or its `Failure`.

    The work runs on the active dask scheduler, which is local threads unless another is set.
    """
    if not epochs:
        return
    compile_kernels()
    by_index = {epoch.index: epoch for epoch in epochs}
    guarded = partial(_guarded, function, constant)

    def deliver(outcome: _Outcome) -> None:
        finished(by_index[outcome.index], outcome.value)

    if client := active_client():
        _on_cluster(client, guarded, epochs, deliver)
        return

    def posttask(key: Any, result: Any, *_: Any) -> None:
        if isinstance(result, _Outcome):
            deliver(result)

    tasks = [dask.delayed(partial(guarded, _culled(epoch)), pure=False)() for epoch in epochs]
    # Given as an argument, the callback is not seen by computations inside the tasks.
    callbacks = [Callback(posttask=posttask)._callback]
    dask.compute(*tasks, optimize_graph=False, callbacks=callbacks, chunksize=1)


def collect(
    function: Callable[[Epoch], Any], epochs: Sequence[Epoch], constant: float
) -> list[Any]:
    """The values in the epochs' order."""
    values: dict[int, Any] = {}
    for_each(function, epochs, lambda epoch, value: values.update({epoch.index: value}), constant)
    return [values[epoch.index] for epoch in epochs]


def _guarded(
    function: Callable[[Epoch], Any],
    constant: float,
    epoch: Epoch,
    array: xr.DataArray | None = None,
) -> _Outcome:
    adopt_dispersion_constant(constant)
    try:
        return _Outcome(
            epoch.index, function(epoch if array is None else replace(epoch, array=array))
        )
    except Exception as error:
        # Whatever one epoch does, thousands of others must go on. Its row gives the reason.
        return _Outcome(epoch.index, _failure(error))


def _failure(error: BaseException) -> Failure:
    expected = isinstance(error, PulsemorphError)
    return Failure(str(error) if expected else f"{type(error).__name__}: {error}")


def _culled(epoch: Epoch) -> Epoch:
    """Without the other epochs' part of a lazy array's graph."""
    if not dask.is_dask_collection(epoch.array):
        return epoch
    return replace(epoch, array=dask.optimize(epoch.array)[0])


def _on_cluster(
    client: Any,
    guarded: Callable[..., _Outcome],
    epochs: Sequence[Epoch],
    deliver: Callable[[_Outcome], None],
) -> None:
    """A few tasks for each thread are in flight, so memory does not grow with the epochs."""
    from distributed import as_completed

    waiting, indices, flying = iter(epochs), {}, as_completed(loop=client.loop)

    def submit(count: int) -> None:
        for epoch in islice(waiting, count):
            task = dask.delayed(partial(guarded, replace(epoch, array=None)), pure=False)
            future = client.compute(task(epoch.array))
            indices[future.key] = epoch.index
            flying.add(future)

    submit(_AHEAD * max(sum(client.nthreads().values()), 8))
    for future in flying:
        index = indices.pop(future.key)
        try:
            outcome = future.result()
        except Exception as error:
            outcome = _Outcome(index, _failure(error))
        deliver(outcome)
        submit(1)
