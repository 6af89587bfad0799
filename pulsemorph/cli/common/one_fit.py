"""What `pulsemorph fit` does with each file."""

import json
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click
import xarray as xr

from pulsemorph.io.formats.chime_catalog2 import SOLUTION
from pulsemorph.io.preparing import Masking, open_masked
from pulsemorph.spectra.stokes import has_stokes, stokes_i

# matplotlib keeps its style for the whole process.
_DRAWING = threading.Lock()


@dataclass(frozen=True)
class Analyses:
    """What is measured beside the fit."""

    structure_dm: bool
    dm_range: tuple[float, float] | None
    rm_range: tuple[float, float] | None

    def of(self, da: xr.DataArray, fit: xr.Dataset) -> dict[str, xr.Dataset]:
        """By the word that stands for "fit" in their files' names."""
        results = {}
        if self.structure_dm:
            results["structure"] = da.fitburst.structure_dm(self.dm_range)
        if has_stokes(da):
            found = fit if fit["n_components"] else None
            results["polarimetry"] = da.fitburst.polarimetry(found, self.rm_range)
        return results


@dataclass(frozen=True)
class FitJob:
    reading: dict[str, Any]
    masking: Masking
    settings: dict[str, Any]
    stored_guess: bool
    plot: bool
    report: bool
    analyses: Analyses

    def read(self, file: str | Path) -> xr.DataArray:
        da = open_masked(file, self.reading, self.masking)
        searched = da.attrs["format"] in ("sigproc", "psrfits-search")
        if searched and "dm" not in self.reading and not da["dm_incoherent"]:
            raise click.UsageError(
                f"{file} is not dedispersed and names no DM. Give the pulse's --dm."
            )
        return da

    def fit(self, da: xr.DataArray) -> xr.Dataset:
        is_guessed = self.stored_guess and SOLUTION in da.attrs
        guess = {"guess": json.loads(da.attrs[SOLUTION])} if is_guessed else {}
        fit: xr.Dataset = stokes_i(da).fitburst.fit(**self.settings | guess)
        return fit

    def write(
        self, da: xr.DataArray, fit: xr.Dataset, further: dict[str, xr.Dataset], result: Path
    ) -> Iterator[Path]:
        """Yields each file once it is written."""
        fit.fitburst.save(result)
        yield result
        # A figure or report from an earlier run must not stay beside a result that it contradicts.
        if (figure := result.with_suffix(".png")).exists() or self.plot:
            from pulsemorph.plot.backends.export import save_figure
            from pulsemorph.plot.figures.dispatch import spectrum_figure

            with _DRAWING:
                save_figure(spectrum_figure(stokes_i(da), fit), figure)
            yield figure
        if (page := result.with_suffix(".html")).exists() or self.report:
            from pulsemorph.plot.report import write_fit_report

            with _DRAWING:
                write_fit_report(stokes_i(da), fit, page)
            yield page
        for word, each in further.items():
            yield from self._write_further(
                each, result.with_name(f"{result.stem.removesuffix('.fit')}.{word}.nc")
            )

    def _write_further(self, result: xr.Dataset, path: Path) -> Iterator[Path]:
        result.fitburst.save(path)
        yield path
        figure = path.with_suffix(".png")
        if result["status"].item() in ("no pulse", "no structure"):
            figure.unlink(missing_ok=True)
        elif self.plot or figure.exists():
            from pulsemorph.plot.backends.export import save_figure
            from pulsemorph.plot.figures.dispatch import result_figure

            with _DRAWING:
                save_figure(result_figure(result), figure)
            yield figure
