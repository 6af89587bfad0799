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
from pulsemorph.spectra.stokes import stokes_i

# matplotlib keeps its style for the whole process.
_DRAWING = threading.Lock()


@dataclass(frozen=True)
class FitJob:
    reading: dict[str, Any]
    masking: Masking
    settings: dict[str, Any]
    stored_guess: bool
    plot: bool
    report: bool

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

    def write(self, da: xr.DataArray, fit: xr.Dataset, result: Path) -> Iterator[Path]:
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
