"""Testing a track's screen on its most scattered epochs. A wrong one biases their DMs."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import hypot

import numpy as np
from scipy.special import softmax

from pulsemorph.fitting.policy import POLICY
from pulsemorph.fitting.shape.shared import SharedShape
from pulsemorph.fitting.solve.problem import CLOSE, FittedModel
from pulsemorph.model.dm_change import DMChange
from pulsemorph.model.screens import SCREENS, THIN
from pulsemorph.tracking.epochs.fitter import EpochFitter, Row
from pulsemorph.tracking.execution.passes import Passes
from pulsemorph.tracking.execution.sources import EpochGroup
from pulsemorph.tracking.execution.store import Store, digest
from pulsemorph.tracking.settings import Settings

_EPOCHS_TRIED = 8
_TAU = "scattering_timescale"


@dataclass(frozen=True)
class ScreenVerdict:
    better: str = ""  # the screen that clearly beats the one in use, if any does
    # How far the screens that the data allow would move DM and τ, for each second of excess τ:
    spreads: tuple[float, float] = (0.0, 0.0)

    def widened(self, row: Row, shape: SharedShape | None) -> Row:
        """The row's errors, with that doubt in them."""
        if shape is None or not any(self.spreads) or not row.get(_TAU, 0) > 0:
            return {}
        excess = max(_excess_tau(row, shape), 0)
        return {
            name + end: hypot(row[name + end], spread * excess)
            for name, spread in zip(("dm", _TAU), self.spreads, strict=True)
            for end in ("_err", "_total_err")
        }


def behind_a_screen(
    fitted: Callable[[Settings, Settings], tuple[Passes, list[Row]]],
    settings: Settings,
    store: Store,
) -> tuple[Passes, list[Row], ScreenVerdict]:
    """What `fitted` gives, and what its rows say of the screen. A named screen adds no error.

    `fitted` takes the settings for the shape, and those for the epochs. "auto" starts from its last
    choice, and fits the epochs again if they prefer another. A shape with no tail suits any screen.
    """
    if settings.options.screen is not None:
        passes, rows = fitted(settings, settings)
        return passes, rows, ScreenVerdict(_verdict(rows, passes).better)
    stamp = digest(settings.stamp())
    screens = store.read("screens", stamp) or [THIN.name, THIN.name]
    passes, rows = fitted(*map(settings.behind, screens))
    if not (better := (verdict := _verdict(rows, passes)).better):
        return passes, rows, verdict
    chosen = passes.fitter.chosen
    has_tail = chosen.shape and chosen.shape.tau_at(chosen.ref_freq)
    store.write("screens", stamp, screens := [better if has_tail else screens[0], better])
    passes, rows = fitted(*map(settings.behind, screens))
    return passes, rows, _verdict(rows, passes)


def _verdict(rows: Sequence[Row], passes: Passes) -> ScreenVerdict:
    shape = passes.fitter.chosen.shape
    excess = {
        index: row["_excess_tail"]
        for index, row in enumerate(rows)
        if row.get("_excess_tail", 0) > POLICY.plain_scattering
    }
    chosen = sorted(excess, key=lambda index: -excess[index])[:_EPOCHS_TRIED]
    changes = {index: DMChange.of_row(rows[index]) for index in chosen}
    task_for = partial(partial, _try_screens, passes.fitter, changes)
    tried = passes.further("screens", "", changes, task_for)
    tried = {index: each for index, each in tried.items() if SCREENS.keys() <= each.keys()}
    if shape is None or not tried:
        return ScreenVerdict()
    sums = np.sum([[each[name] for name in SCREENS] for each in tried.values()], axis=0)
    falls, moves = sums[:, 0], sums[:, 1:]
    moves /= sum(_excess_tau(rows[index], shape) for index in tried)
    better = list(SCREENS)[falls.argmax()] if falls.max() > POLICY.campaign_screen else ""
    dm, tau = np.sqrt(softmax(falls / 2) @ moves**2).tolist()
    return ScreenVerdict(better, (dm, tau))


def _excess_tau(row: Row, shape: SharedShape) -> float:
    return float(row[_TAU] - shape.usual_tau(row["centre_freq"], row["scattering_index"]))


def _try_screens(
    fitter: EpochFitter,
    changes: Mapping[int, DMChange | None],
    wanted: Collection[int],
    group: EpochGroup,
) -> dict[int, Row]:
    """For each epoch and screen, the fall in χ² that it gives, and how it moves DM and τ."""
    shape, outcomes = fitter.chosen.shape, {}
    assert shape is not None
    for epoch in (epoch for epoch in group.epochs if epoch.index in wanted):
        (spectrum,) = EpochGroup((epoch,)).spectra(fitter.settings)
        placement = replace(fitter, dm_change=changes[epoch.index]).search(spectrum, shape)
        model = placement.candidate.model
        problem = placement.problem.using(placement.candidate.fitted.term.likelihood)
        # A change of DM may only have made up for the wrong screen, so it must earn its place.
        starts = [model, *[replace(model, dm_change=None)] * bool(model.dm_change)]
        values = {}
        for name, screen in SCREENS.items():
            fits = (problem.solve(start.under(screen), CLOSE) for start in starts)
            best = min(fits, key=_cost)
            values[name] = np.array([-_cost(best), best.model.dm, best.model.tau])
        in_use = values[model.screen.name]
        outcomes[epoch.index] = {name: (each - in_use).tolist() for name, each in values.items()}
    return outcomes


def _cost(fitted: FittedModel) -> float:
    return fitted.chi2 + POLICY.significant_errors**2 * bool(fitted.model.dm_change)
