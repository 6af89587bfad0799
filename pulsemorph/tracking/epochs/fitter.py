"""Fitting the epochs of one group, and their rows."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from pulsemorph.fitting.gaussians import Attempt
from pulsemorph.fitting.options import Options
from pulsemorph.fitting.prepare.preparation import prepare
from pulsemorph.fitting.results.outcome import Outcome
from pulsemorph.fitting.search.matched import Expectation
from pulsemorph.fitting.shape.placed import Placement, needs_samples, place_in_samples
from pulsemorph.fitting.shape.shared import SharedShape
from pulsemorph.fitting.spectrum import Spectrum
from pulsemorph.model.dm_change import DMChange
from pulsemorph.spectra.contract import band_centre, text_of
from pulsemorph.tracking.epochs.details import assumed_shape, details_of
from pulsemorph.tracking.epochs.duplicates import signature
from pulsemorph.tracking.epochs.identity import calibrator_reason
from pulsemorph.tracking.epochs.subints import summed
from pulsemorph.tracking.execution.sources import EpochGroup
from pulsemorph.tracking.execution.tasks import failure
from pulsemorph.tracking.results.schema import ROW
from pulsemorph.tracking.settings import Settings
from pulsemorph.tracking.shape.choice import ChosenShape

Row = dict[str, Any]


@dataclass(frozen=True, eq=False)
class EpochFitter:
    settings: Settings
    chosen: ChosenShape
    # What the other sub-integrations of its group say about an epoch:
    jitter: np.ndarray | None = None
    expected: Expectation | None = None
    dm_change: DMChange | None = None

    @cached_property
    def options(self) -> Options:
        return replace(self.settings.options, ref_freq=self.chosen.ref_freq)

    def among(self, spectra: Sequence[Spectrum]) -> "EpochFitter":
        """For the sub-integrations of one group: each is first looked for where their sum is."""
        shape = self.chosen.shape
        if not shape or self.options.kernel_options or not (total := summed(spectra)):
            return self
        candidate = self.search(total.spectrum, shape).candidate
        expected = (
            Expectation.near(candidate.pulse.grid, candidate.model) if candidate.found else None
        )
        return replace(self, jitter=total.jitter, expected=expected)

    def search(self, spectrum: Spectrum, shape: SharedShape) -> Placement:
        jitter = spectrum.labelled.attrs.get("jitter", self.jitter)
        return Placement.search(
            spectrum, self.options, shape, jitter, self.expected, self.dm_change
        )

    def solve(self, spectrum: Spectrum) -> tuple[Outcome, Placement | None]:
        """The second is the search, if that was made in harmonics."""
        shape, options = self.chosen.shape, self.options
        if shape is None and not self.chosen.search_only:
            return Attempt.of(prepare(spectrum, options, True)).outcome(), None
        if shape is None:
            placement = self.search(spectrum, assumed_shape(spectrum, self.chosen.ref_freq))
            verdict = placement.candidate.verdict
            if placement.candidate.found:
                verdict = replace(verdict, objection="is not confirmed when a shape is learned")
            return Outcome.of_no_pulse(spectrum, placement.problem, verdict), placement
        if needs_samples(spectrum, options, shape):
            return place_in_samples(spectrum, options, shape), None
        placement = self.search(spectrum, shape)
        return placement.outcome(), placement

    def row(self, spectrum: Spectrum) -> Row:
        """As plain numbers, lists and text. `_signature` is for finding duplicates."""
        row = labels(spectrum.labelled)
        if reason := calibrator_reason(spectrum.labelled):
            return row | {"status": f"left out: {reason}"}
        try:
            outcome, placement = self.solve(spectrum)
            row |= as_row(outcome.values | details_of(outcome, self.chosen.shape))
        except Exception as error:
            # Whatever one epoch does, the others must go on. Its row gives the reason.
            return row | {"status": f"failed: {failure(error).why}"}
        return row | {
            "_signature": signature(spectrum, placement.candidate.pulse if placement else None)
        }


def as_row(values: dict[str, Any]) -> Row:
    """The columns and the private entries of `values`, in types that JSON can hold."""
    return {
        name: np.asarray(value).tolist()
        for name, value in values.items()
        if name in ROW or name[0] == "_"
    }


def fit_group(fitter: EpochFitter, wanted: Collection[int], group: EpochGroup) -> dict[int, Row]:
    """The rows of those of the group's epochs whose indices are `wanted`."""
    spectra = group.spectra(fitter.settings)
    fitter = fitter.among(spectra)
    pairs = zip(group.epochs, spectra, strict=True)
    return {epoch.index: fitter.row(each) for epoch, each in pairs if epoch.index in wanted}


def labels(da: xr.DataArray) -> Row:
    """What a row says of its epoch without any fit."""
    coords = da.coords.variables
    row: Row = {n: float(coords[n].values) for n in ("mjd", "period", "duration") if n in coords}
    row |= {name: text_of(da, name) for name in ("source", "telescope", "masked")}
    return row | {"centre_freq": band_centre(da)}
