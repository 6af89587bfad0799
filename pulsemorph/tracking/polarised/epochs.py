"""The polarisation of single epochs, whose total intensity has been fitted."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import xarray as xr
from scipy import fft

from pulsemorph.errors import SpectrumError
from pulsemorph.fitting.shape.placed import labelled_fit
from pulsemorph.fitting.shape.shared import SharedShape
from pulsemorph.fitting.spectrum import Spectrum
from pulsemorph.model.grid import Grid
from pulsemorph.model.labelled import single
from pulsemorph.model.screens import SCREENS
from pulsemorph.polarisation import review
from pulsemorph.polarisation.core.intensity import Propagation, subband_edges
from pulsemorph.polarisation.core.profile import Knots
from pulsemorph.polarisation.core.projection import Observation
from pulsemorph.polarisation.core.rotation import Search
from pulsemorph.polarisation.core.single import SingleSpectrum
from pulsemorph.polarisation.core.template import Lesson, PolarisedTemplate
from pulsemorph.polarisation.observing import LiveChannels
from pulsemorph.polarisation.polarimetry import observation_of
from pulsemorph.spectra.stokes import has_stokes, stokes_i
from pulsemorph.tracking.epochs.fitter import EpochFitter, Row
from pulsemorph.tracking.execution.sources import EpochGroup
from pulsemorph.tracking.execution.tasks import failure
from pulsemorph.tracking.settings import Settings

_TAU = "scattering_timescale"


@dataclass(frozen=True)
class Placed:
    """Where an epoch's row puts the shared shape."""

    band: int
    snr: float
    screen: str
    arrival: float
    dm: float
    tau: float
    index: float
    dm_err: float
    tau_err: float
    correlation: float
    dm_shape_err: float
    tau_shape_err: float

    @classmethod
    def of_rows(cls, table: xr.Dataset, shape: SharedShape | None) -> dict[int, Self]:
        """Of the epochs that have a pulse, by their position in the source."""
        found = table.isel(epoch=table["status"].values == "ok")
        if not found.sizes["epoch"]:
            return {}
        found = found.isel(component=shape.gaussians.timed if shape else 0)
        names = ["source_index", "centre_freq", "snr", "screen", "arrival_time", "dm", _TAU]
        names += ["scattering_index", "dm_err", f"{_TAU}_err", "dm_scattering_correlation"]
        names += ["dm_shape_err", f"{_TAU}_shape_err"]
        rows = zip(*(found[name].values.tolist() for name in names), strict=True)
        return {i: cls(shape.band_of(freq) if shape else 0, *rest) for i, freq, *rest in rows}

    def propagation(self, grid: Grid, ref_freq: float) -> Propagation:
        errors, correlation = [self.dm_err, self.tau_err], np.nan_to_num(self.correlation)
        covariance = np.outer(errors, errors) * [[1, correlation], [correlation, 1]]
        tau, index = np.nan_to_num([self.tau, self.index])
        screen = SCREENS[self.screen]
        return Propagation.of(grid, screen, ref_freq, self.arrival, self.dm, tau, index, covariance)

    def of_the_shape(self) -> Self:
        """With the errors of the shape's zero points in place of the epoch's own."""
        return replace(self, dm_err=self.dm_shape_err, tau_err=self.tau_shape_err, correlation=0.0)


@dataclass(frozen=True, eq=False)
class Polarimeter:
    """The work on the epochs of one group. `placed` has those that are wanted."""

    fitter: EpochFitter
    placed: Mapping[int, Placed]

    def lessons(self, knots: Knots, common_rm: float, group: EpochGroup) -> list[Lesson]:
        return [
            Lesson.of(self._observation(da, self.placed[index]), knots, common_rm)
            for index, da in self._load(group)
        ]

    def rows(self, templates: Mapping[int, PolarisedTemplate], group: EpochGroup) -> dict[int, Row]:
        rows = {}
        for index, da in self._load(group):
            try:
                placed = self.placed[index]
                rows[index] = self._row(da, placed, templates.get(placed.band))
            # Whatever one epoch does, the others must go on. Its row gives the reason.
            except Exception as error:
                rows[index] = {"status": f"failed: {failure(error).why}"}
        return rows

    def _row(self, da: xr.DataArray, placed: Placed, template: PolarisedTemplate | None) -> Row:
        observation = self._observation(da, placed)
        if template is not None:
            measured, rotation = template.measure(observation)
        else:
            knots = Knots.under(observation.shapes.mean(axis=0), placed.snr)
            found = SingleSpectrum.of(observation, knots, Search())
            measured, rotation = found.measured(float(da["rm_header"])), found.rotation
        doubts = review.doubts_of(rotation, measured.linear_fraction) + review.doubts_of_data(da)
        row: dict[str, Any] = {name: float(value) for name, value in measured._asdict().items()}
        if rotation.detected:
            grid, ref_freq = observation.propagation.grid, self.fitter.chosen.ref_freq
            changes = placed.of_the_shape().propagation(grid, ref_freq).errors
            row["rm_shape_err"] = float(np.linalg.norm(rotation.peak.moves(changes)))
        status = "ok" if rotation.detected else "no linear polarisation"
        return row | {"status": status, "doubts": "; ".join(doubts)}

    def _load(self, group: EpochGroup) -> Iterator[tuple[int, xr.DataArray]]:
        group = EpochGroup(tuple(epoch for epoch in group.epochs if epoch.index in self.placed))
        spectra = group.load(reading_stokes(self.fitter.settings))
        for epoch, da in zip(group.epochs, spectra, strict=True):
            check_stokes(da, epoch.label)
            yield epoch.index, da

    def _observation(self, da: xr.DataArray, placed: Placed) -> Observation:
        shape = self.fitter.chosen.shape
        if shape is None or "phase" not in da.dims:
            outcome = self.fitter.solve(Spectrum.of(stokes_i(da)))[0]
            fit = labelled_fit(outcome, shape) if shape else outcome.dataset()
            return observation_of(da, single(fit))[1]
        live = LiveChannels.of(da)
        path = placed.propagation(live.grid, self.fitter.chosen.ref_freq)
        return live.observation(path, subband_shapes(shape, live.grid))


def subband_shapes(shape: SharedShape, grid: Grid) -> np.ndarray:
    """Before scattering, of unit sum, over (sub-band, bin). The grid's frequencies must rise."""
    edges = subband_edges(len(grid.freq))
    centres = np.add.reduceat(grid.freq, edges[:-1]) / np.diff(edges)
    template = shape.template_for(grid)
    harmonics = template.profile(shape.model, replace(grid.channels(edges[:-1]), freq=centres))
    harmonics = np.insert(harmonics / template.mean_at(centres)[:, None], 0, 1, axis=1)
    return np.asarray(fft.irfft(harmonics, grid.samples))


def reading_stokes(settings: Settings) -> Settings:
    return replace(settings, reading=settings.reading | {"stokes": True})


def check_stokes(da: xr.DataArray, label: str) -> None:
    if not has_stokes(da):
        raise SpectrumError(
            f"stokes=True needs I, Q, U and V, but {label} holds only total intensity. Open the "
            "spectra with stokes=True, or leave the option out."
        )
