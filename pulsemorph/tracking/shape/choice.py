"""Which shape a track uses: a given one, the one that an earlier run stored, or a new one."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from pulsemorph._version import __version__
from pulsemorph.errors import ParameterError, PulsemorphWarning
from pulsemorph.fitting.policy import POLICY
from pulsemorph.fitting.shape.arrays import given_shape
from pulsemorph.fitting.shape.shared import SharedShape
from pulsemorph.tracking.epochs.identity import Identity
from pulsemorph.tracking.execution.sources import Epoch, groups_of
from pulsemorph.tracking.execution.store import Store, digest
from pulsemorph.tracking.settings import Settings
from pulsemorph.tracking.shape.gaussian.learning import best_epochs, learn_gaussians
from pulsemorph.tracking.shape.learning import learn_shape
from pulsemorph.tracking.shape.survey import survey

_LEARNED = ("auto", "template", "gaussian")


@dataclass(frozen=True, eq=False)
class ChosenShape:
    shape: SharedShape | None
    ref_freq: float
    teachers: frozenset[int] = frozenset()
    search_only: bool = False  # whether the epochs were surveyed, and none showed a pulse


def choose_shape(
    choice: Any,
    allowed: Sequence[Epoch],
    outlines: Sequence[xr.DataArray],
    pulsar: Identity,
    settings: Settings,
    store: Store,
    learn_from: str,
) -> ChosenShape:
    """`allowed` are the epochs that may teach, and `outlines` the headers of a sample of all.

    A stored shape is kept while every epoch that taught it is allowed and unchanged, until the
    campaign outgrows it.
    """
    bands = [[float(da["freq"].min()), float(da["freq"].max())] for da in outlines]
    centres = sorted(sum(band) / 2 for band in bands)
    centre = settings.options.ref_freq or (centres[(len(centres) - 1) // 2] if centres else np.nan)
    if not (isinstance(choice, str) and choice in (*_LEARNED, "free")):
        return _given(choice, settings, centre, pulsar)
    if choice != "free":
        settings.check_for_shared_shape()
    if choice == "template":
        settings.options.check_for_template()
    stamp = digest(settings.stamp(), choice, learn_from, __version__)
    kept, by_name = store.read("shape", stamp), {epoch.name: epoch for epoch in allowed}
    if kept and all(
        name in by_name and by_name[name].fingerprint(settings) == fingerprint
        for name, fingerprint in kept["epochs"].items()
    ):
        shape = kept["shape"] and SharedShape.from_dict(kept["shape"])
        teachers = [epoch for epoch in allowed if epoch.name in kept["epochs"]]
        if not (shape and (growth := _growth(kept, teachers, allowed, bands))):
            return ChosenShape(shape, kept["ref_freq"], frozenset(e.index for e in teachers))
        message = (
            f"The shape is learned again, because {growth}. All epochs are fitted again, and the "
            "zero points of DM, scattering and arrival may move. To keep a shape, give a copy of "
            "the earlier track.nc as shape=."
        )
        warnings.warn(message, PulsemorphWarning, stacklevel=5)
    chosen = ChosenShape(None, centre)
    if choice != "free" and allowed and centres:
        chosen = _learned(choice, list(allowed), outlines, pulsar, settings.at(centre))
    if store.keeps and centres and (chosen.shape or choice == "free"):
        taught = {e.name: e.fingerprint(settings) for e in allowed if e.index in chosen.teachers}
        stored = {"shape": chosen.shape and chosen.shape.to_dict(), "ref_freq": centre}
        campaign = {"epochs": taught, "offered": len(groups_of(allowed)), "bands": bands}
        store.write("shape", stamp, {**stored, **campaign})
    return chosen


def _growth(
    kept: dict[str, Any], teachers: list[Epoch], allowed: Sequence[Epoch], bands: list[list[float]]
) -> str | None:
    """How the campaign has outgrown the stored shape, if it has."""
    taught, offered = len(groups_of(teachers)), len(groups_of(allowed))
    before = kept.get("offered", taught)
    if taught < POLICY.enough_teachers and offered >= POLICY.growth_to_learn_again * before:
        return f"the campaign has grown from {before} observations to {offered}"
    for low, high in bands:
        known = kept.get("bands", bands)
        if not any(POLICY.bands_overlap((low, high), band) for band in known):
            return f"the band from {low:.5g} to {high:.5g} MHz is new"
    return None


def _given(choice: Any, settings: Settings, centre: float, pulsar: Identity) -> ChosenShape:
    settings.check_for_shared_shape()
    shape, name = given_shape(choice, settings.options.ref_freq, centre, settings.reading)
    if shape.template is not None:
        settings.options.check_for_template()
    elif settings.options.components not in (None, shape.gaussians.model.components):
        raise ParameterError("The shape sets the number of components. Leave out components=.")
    if Identity(name).differs_from(pulsar):
        message = f"The shape is of {name}, and the data are of {pulsar.name}. Is it the right one?"
        warnings.warn(message, PulsemorphWarning, stacklevel=6)
    return ChosenShape(shape, shape.gaussians.ref_freq)


def _learned(
    kind: str,
    allowed: list[Epoch],
    outlines: Sequence[xr.DataArray],
    pulsar: Identity,
    settings: Settings,
) -> ChosenShape:
    ref_freq = settings.options.ref_freq
    assert ref_freq is not None
    survey_results = [] if settings.options.kernel_options else survey(allowed, settings, pulsar)
    if survey_results:
        # Only Gaussians have components to count, each with a spectral index.
        smooth = settings.options.spectrum and not settings.options.spectrum.free_amplitudes
        kind = "gaussian" if settings.options.components or (smooth and kind == "auto") else kind
        if learned := learn_shape(survey_results, allowed, settings, kind):
            return ChosenShape(learned[0], ref_freq, frozenset(learned[1]))
        # Where no free-form shape is confirmed, `fit` may still find a pulse in an observation.
        alone = {g.index: g.epochs[0] for g in groups_of(allowed) if len(g.epochs) == 1}
        ranked = sorted(
            (s for s in survey_results if s.group in alone), key=lambda s: -s.sample.snr
        )
        allowed = [alone[surveyed.group] for surveyed in ranked[: POLICY.fitted_if_unlearned]]
    elif kind == "template" and not any("phase" in da.dims for da in outlines):
        raise ParameterError(
            'A template cannot be learned, because it is not folded. Use shape="auto".'
        )
    best = best_epochs(allowed, settings, pulsar) if allowed else []
    if (gaussians := learn_gaussians(best, settings)) is None:
        return ChosenShape(None, ref_freq, search_only=bool(survey_results))
    return ChosenShape(SharedShape(gaussians), ref_freq, frozenset(epoch.index for epoch in best))
