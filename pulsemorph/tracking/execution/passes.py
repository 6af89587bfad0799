"""The passes over a track's epochs. Each takes what it can from the store."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, partial

from pulsemorph.tracking.epochs.fitter import EpochFitter, Row, fit_group
from pulsemorph.tracking.epochs.second_pass import revise_group
from pulsemorph.tracking.execution.sources import Epoch, EpochGroup, groups_of
from pulsemorph.tracking.execution.store import Store, digest
from pulsemorph.tracking.execution.tasks import Failure, for_each
from pulsemorph.tracking.timing.connection import Prediction


@dataclass(frozen=True, eq=False)
class Passes:
    epochs: Sequence[Epoch]
    fitter: EpochFitter
    store: Store
    stamp: str  # of what all rows depend on
    progress: bool

    def first(self) -> dict[int, Row]:
        """Each epoch's row by itself, by index."""
        return self._run("epochs", "", self._stamps, partial(partial, fit_group, self.fitter))

    def second(self, predicted: dict[int, Prediction]) -> dict[int, Row]:
        """What changes in the rows of the epochs that have a prediction."""
        stamps = {i: digest(self._stamps[i], repr(each)) for i, each in predicted.items()}
        if not stamps:
            return {}
        connected = any(each.tie is not None for each in predicted.values())
        return self._run(
            "connecting phases" if connected else "fluxes of undetected epochs",
            " again",
            stamps,
            lambda missing: partial(revise_group, self.fitter, {i: predicted[i] for i in missing}),
        )

    def further(
        self,
        label: str,
        stamp: str,
        inputs: Mapping[int, object],
        task_for: Callable[[frozenset[int]], Callable[[EpochGroup], dict[int, Row]]],
    ) -> dict[int, Row]:
        """Rows of another kind, which also depend on `stamp` and on each epoch's `inputs`."""
        stamps = {i: digest(self._stamps[i], stamp, repr(each)) for i, each in inputs.items()}
        return self._run(label, f" {label}", stamps, task_for) if stamps else {}

    @cached_property
    def _stamps(self) -> dict[int, str]:
        settings, keeps = self.fitter.settings, self.store.keeps
        return {
            e.index: digest(self.stamp, e.fingerprint(settings)) if keeps else ""
            for e in self.epochs
        }

    def _run(
        self,
        label: str,
        suffix: str,
        stamps: dict[int, str],
        task_for: Callable[[frozenset[int]], Callable[[EpochGroup], dict[int, Row]]],
    ) -> dict[int, Row]:
        """The rows of the epochs in `stamps`. In the store, their names end in `suffix`."""
        names = {e.index: e.name + suffix for e in self.epochs if e.index in stamps}
        rows = {index: self.store.read(name, stamps[index]) for index, name in names.items()}
        missing = frozenset(index for index, row in rows.items() if row is None)
        groups = [g for g in groups_of(self.epochs) if any(e.index in missing for e in g.epochs)]

        with _bar(label, len(rows), len(rows) - len(missing), self.progress) as advance:

            def finished(group: EpochGroup, done: dict[int, Row] | Failure) -> None:
                for index in (epoch.index for epoch in group.epochs if epoch.index in missing):
                    if isinstance(done, Failure):
                        rows[index] = {"status": f"failed: {done.why}"}
                    else:
                        rows[index] = done[index]
                    # A failure is not kept, because its cause may be gone by the next run.
                    if not rows[index].get("status", "").startswith("failed"):
                        self.store.write(names[index], stamps[index], rows[index])
                    advance()

            for_each(task_for(missing), groups, finished, self.fitter.settings.constant)
        return rows


@contextmanager
def _bar(label: str, total: int, done: int, shown: bool) -> Iterator[Callable[[], None]]:
    if not shown:
        yield lambda: None
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    with Progress(*columns, console=Console(stderr=True), refresh_per_second=2) as bar:
        task = bar.add_task(label + f" ({done} kept)" * bool(done), total=total, completed=done)
        yield partial(bar.advance, task)
