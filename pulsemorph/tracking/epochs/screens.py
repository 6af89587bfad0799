"""Testing a track's screen on its most scattered epochs. A wrong one biases their DMs."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial

from pulsemorph.fitting.policy import POLICY
from pulsemorph.fitting.solve.problem import CLOSE
from pulsemorph.model.dm_change import DMChange
from pulsemorph.model.screens import SCREENS, THIN
from pulsemorph.tracking.epochs.fitter import EpochFitter, Row
from pulsemorph.tracking.execution.passes import Passes
from pulsemorph.tracking.execution.sources import EpochGroup
from pulsemorph.tracking.execution.store import Store, digest
from pulsemorph.tracking.settings import Settings

_EPOCHS_TRIED = 8


def behind_a_screen(
    fitted: Callable[[Settings, Settings], tuple[Passes, list[Row]]],
    settings: Settings,
    store: Store,
) -> tuple[Passes, list[Row], str]:
    """What `fitted` gives, and the name of any screen that would be better.

    `fitted` takes the settings for the shape, and those for the epochs. "auto" starts from its last
    choice, and fits the epochs again if they prefer another. A shape with no tail suits any screen.
    """
    if settings.options.screen is not None:
        passes, rows = fitted(settings, settings)
        return passes, rows, _better_screen(rows, passes)
    stamp = digest(settings.stamp())
    screens = store.read("screens", stamp) or [THIN.name, THIN.name]
    passes, rows = fitted(*map(settings.behind, screens))
    if not (better := _better_screen(rows, passes)):
        return passes, rows, ""
    chosen = passes.fitter.chosen
    has_tail = chosen.shape and chosen.shape.tau_at(chosen.ref_freq)
    store.write("screens", stamp, screens := [better if has_tail else screens[0], better])
    passes, rows = fitted(*map(settings.behind, screens))
    return passes, rows, _better_screen(rows, passes)


def _better_screen(rows: Sequence[Row], passes: Passes) -> str:
    """The name of the screen that clearly beats the one in use, or "" if none does."""
    excess = {
        index: row["_excess_tail"]
        for index, row in enumerate(rows)
        if row.get("_excess_tail", 0) > POLICY.plain_scattering
    }
    chosen = sorted(excess, key=lambda index: -excess[index])[:_EPOCHS_TRIED]
    changes = {index: DMChange.of_row(rows[index]) for index in chosen}
    task_for = partial(partial, _try_screens, passes.fitter, changes)
    tried = passes.further("screens", "", changes, task_for).values()
    falls = {name: sum(each.get(name, 0) for each in tried) for name in SCREENS}
    best = max(falls, key=lambda name: falls[name])
    return best if falls[best] > POLICY.campaign_screen else ""


def _try_screens(
    fitter: EpochFitter,
    changes: Mapping[int, DMChange | None],
    wanted: Collection[int],
    group: EpochGroup,
) -> dict[int, Row]:
    """For each epoch, the fall in χ² that each screen gives."""
    shape, falls = fitter.chosen.shape, {}
    assert shape is not None
    for epoch in (epoch for epoch in group.epochs if epoch.index in wanted):
        (spectrum,) = EpochGroup((epoch,)).spectra(fitter.settings)
        placement = replace(fitter, dm_change=changes[epoch.index]).search(spectrum, shape)
        model = placement.candidate.model
        problem = placement.problem.using(placement.candidate.fitted.term.likelihood)
        chi2 = {
            name: problem.solve(model.under(each), CLOSE).chi2 for name, each in SCREENS.items()
        }
        falls[epoch.index] = {name: chi2[model.screen.name] - chi2[name] for name in chi2}
    return falls
