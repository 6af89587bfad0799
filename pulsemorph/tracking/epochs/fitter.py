"""Fitting the epochs of one group, each by the engine that suits it, and their rows."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from pulsemorph.errors import SpectrumError
from pulsemorph.fitting.options import Options
from pulsemorph.fitting.shape.placed import PlacedShape
from pulsemorph.fitting.template.detection import TemplateDetection
from pulsemorph.fitting.template.search import Expectation
from pulsemorph.fitting.template.spectrum import obstacle
from pulsemorph.model.engines.fourier import placement_of
from pulsemorph.spectra.contract import band_centre, text_of
from pulsemorph.tracking.epochs.details import alignment_of, details_of
from pulsemorph.tracking.epochs.duplicates import signature
from pulsemorph.tracking.epochs.gaussian import GaussianEpoch
from pulsemorph.tracking.epochs.identity import calibrator_reason
from pulsemorph.tracking.epochs.subints import summed
from pulsemorph.tracking.execution.sources import EpochGroup
from pulsemorph.tracking.execution.tasks import failure
from pulsemorph.tracking.results.schema import ROW
from pulsemorph.tracking.settings import Settings
from pulsemorph.tracking.shape.choice import ChosenShape
from pulsemorph.tracking.timing.arrival import track_values

Row = dict[str, Any]


@dataclass(frozen=True, eq=False)
class EpochFitter:
    settings: Settings
    chosen: ChosenShape
    # What the other sub-integrations of its group say about an epoch:
    jitter: np.ndarray | None = None
    expected: Expectation | None = None

    def among(self, spectra: Sequence[xr.DataArray]) -> "EpochFitter":
        """For the sub-integrations of one group: each is first looked for where their sum is."""
        if not (self.chosen.shape and self._uses_harmonics and (total := summed(spectra))):
            return self
        candidate, expected = self.search(total.spectrum, True).candidate, None
        if candidate.found:
            grid, placement = candidate.problem.spectrum.grid, candidate.solution.placement
            expected = Expectation.near(grid, placement, self.chosen.ref_freq)
        return replace(self, jitter=total.jitter, expected=expected)

    def solve(
        self, da: xr.DataArray
    ) -> tuple[GaussianEpoch | PlacedShape, TemplateDetection | None]:
        """Gaussians in white noise are fitted sample by sample, and all else in harmonics."""
        shape, reason = self.chosen.shape, obstacle(da)
        if shape and shape.template and reason:
            raise SpectrumError(
                f'The template cannot be fitted, because {reason}. Use shape="gaussian".'
            )
        if reason or not self._uses_harmonics:
            return GaussianEpoch.of(da, self.settings, shape.gaussians if shape else None), None
        jitter = da.attrs.get("jitter", self.jitter)
        steady = self.settings.white or jitter is None or not len(jitter)
        by_kernel = shape is not None and shape.template is None and steady
        epoch = self.search(da, by_kernel)
        candidate = epoch.candidate
        if shape and by_kernel and candidate.found and candidate.noise_is_white:
            return GaussianEpoch.of(
                da, self.settings, shape.gaussians, candidate.solution
            ), candidate
        return epoch, candidate

    def row(self, da: xr.DataArray) -> Row:
        """As plain numbers, lists and text. `_signature` is for finding duplicates."""
        row = labels(da)
        if reason := calibrator_reason(da):
            return row | {"status": f"left out: {reason}"}
        try:
            epoch, candidate = self.solve(da)
            if isinstance(epoch, GaussianEpoch):
                values = self._row_of_gaussians(epoch, candidate)
            else:
                values = row_of_placed(epoch)
        except Exception as error:
            # Whatever one epoch does, the others must go on. Its row gives the reason.
            return row | {"status": f"failed: {failure(error).why}"}
        row |= as_row(values)
        return row | {"_signature": signature(da, candidate.solution.pulse if candidate else None)}

    @property
    def _uses_harmonics(self) -> bool:
        chosen = self.chosen
        return bool(chosen.shape or chosen.search_only) and not self.settings.options.kernel_options

    @property
    def options(self) -> Options:
        return replace(self.settings.options, ref_freq=self.chosen.ref_freq)

    def search(self, da: xr.DataArray, roughly_if_white: bool) -> PlacedShape:
        hints = da.attrs.get("jitter", self.jitter), self.expected
        return PlacedShape.search(da, self.options, self.chosen.shape, *hints, roughly_if_white)

    def _row_of_gaussians(self, epoch: GaussianEpoch, candidate: TemplateDetection | None) -> Row:
        values, shape = epoch.row(), self.chosen.shape
        if epoch.fitted is None:
            return values
        if shape is None or candidate is None:
            return values | epoch.widths()
        model, timed = epoch.errors.model, shape.gaussians.timed
        likelihood = candidate.solution.likelihood
        pulse = likelihood.at(placement_of(model, model["arrival_time"][timed]))
        template = shape.template_for(likelihood.spectrum.grid)
        return values | details_of(epoch.da, pulse, template, epoch.errors, timed)


def row_of_placed(placed: PlacedShape) -> Row:
    values, grid = placed.values(), placed.candidate.problem.spectrum.grid
    if placed.shape is None:
        return values
    if not placed.found:
        return values | alignment_of(placed.da, grid.dm_incoherent)
    da, timed = placed.da, placed.shape.gaussians.timed
    values |= track_values(da, grid, values, placed.errors, timed)
    return values | details_of(da, placed.pulse, placed.template, placed.errors, timed)


def as_row(values: dict[str, Any]) -> Row:
    """The columns and the private entries of `values`, in types that JSON can hold."""
    kept = (name for name in values if name in ROW or name.startswith("_"))
    return {name: np.asarray(values[name]).tolist() for name in kept}


def fit_group(fitter: EpochFitter, wanted: Collection[int], group: EpochGroup) -> dict[int, Row]:
    """The rows of those of the group's epochs whose indices are `wanted`."""
    spectra = group.load(fitter.settings)
    fitter = fitter.among(spectra)
    pairs = zip(group.epochs, spectra, strict=True)
    return {epoch.index: fitter.row(da) for epoch, da in pairs if epoch.index in wanted}


def labels(da: xr.DataArray) -> Row:
    """What a row says of its epoch without any fit."""
    coords = da.coords.variables
    row: Row = {n: float(coords[n].values) for n in ("mjd", "period", "duration") if n in coords}
    row |= {name: text_of(da, name) for name in ("source", "telescope", "masked")}
    return row | {"centre_freq": band_centre(da)}
