"""Starting values given by the user: a dict, an earlier fit, or fitburst's JSON."""

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pulsemorph.errors import FormatError, ParameterError
from pulsemorph.model import parameters as par
from pulsemorph.model.grid import Grid
from pulsemorph.model.labelled import single
from pulsemorph.model.laws.optional import optional_parameters
from pulsemorph.model.pulse import PulseModel

_INDICES = ("dm_index", "scattering_index")


@dataclass(frozen=True, eq=False)
class Guess:
    values: Mapping[str, np.ndarray] = field(default_factory=dict)
    ref_freq: float | None = None  # where the values hold, if they say so
    count: int | None = None  # of components, if this is an earlier fit
    free: tuple[str, ...] = ()  # the parameters that it fitted on request
    exactly: bool = False  # descend from these values alone, and try no other start

    def to_dict(self) -> dict[str, Any]:
        return {**self.values, **({"ref_freq": self.ref_freq} if self.ref_freq else {})}

    def at(self, ref_freq: float, grid: Grid) -> dict[str, np.ndarray]:
        """The values, moved to another reference frequency if need be."""
        if self.ref_freq in (None, ref_freq):
            return dict(self.values)
        assert self.ref_freq is not None
        filler = {"dm": grid.dm_incoherent, "arrival_time": 0.0, "burst_width": grid.step}
        moving = {*par.PARAMETERS, *optional_parameters()}
        paper = {name: value for name, value in self.values.items() if name in moving}
        model = PulseModel.of(filler | paper, self.ref_freq)
        moved = model.rereferenced(ref_freq, grid.constant, grid.dm_incoherent)
        public = moved.public()
        return dict(self.values) | {name: public[moved.entries(name)] for name in paper}


def read_guess(guess: Any) -> Guess:
    if guess is None:
        return Guess()
    if isinstance(guess, Guess):
        return guess
    if isinstance(guess, str | os.PathLike):
        guess = read_results(guess)
    count, fitted = None, []
    if isinstance(guess, xr.Dataset):
        fit, known = single(guess), par.every_parameter()
        names = [name for name in (*known, "ref_freq") if name in fit and fit[name].notnull().all()]
        guess, count = {name: fit[name].values for name in names}, fit.sizes["component"]
        requested = (name for name in names if name != "ref_freq" and known[name].on_request)
        fitted = [name for name in requested if fit[f"{name}_err"].notnull().any()]
    elif not isinstance(guess, Mapping):
        raise ParameterError(f"guess must be a dict, a fit or a file's path, not {guess!r}.")
    elif "model_parameters" in guess:
        statistics = guess.get("fit_statistics")
        moved = statistics.get("bestfit_parameters") if isinstance(statistics, Mapping) else None
        fitted = [name for name in _INDICES if name in (moved or ())]
        guess = _from_fitburst(guess)
        count = len(np.atleast_1d(guess.get("arrival_time", 0)))
    par.check_names(guess, "guess", (*par.every_parameter(), "ref_freq"))
    values = {name: par.as_numbers(name, value) for name, value in guess.items()}
    ref_freq = values.pop("ref_freq", None)
    return Guess(values, None if ref_freq is None else float(ref_freq[0]), count, tuple(fitted))


def read_results(path: str | os.PathLike[str]) -> Any:
    """A saved fit, the content of a JSON file, or the solution in a CHIME/FRB catalogue file."""
    from pulsemorph.io.formats.chime_catalog2 import SOLUTION
    from pulsemorph.io.formats.netcdf import load_dataset
    from pulsemorph.io.opening import open_spectrum
    from pulsemorph.io.text.decoding import read_text

    if Path(path).suffix.lower() == ".nc":
        return load_dataset(path)
    if Path(path).suffix.lower() in (".h5", ".hdf5"):
        if not (solution := open_spectrum(path).attrs.get(SOLUTION)):
            raise FormatError(f"{path}: holds no fitburst solution. Leave out the guess.")
        return json.loads(solution)
    try:
        return json.loads(read_text(path))
    except (json.JSONDecodeError, RecursionError) as error:
        raise FormatError(
            f"{path}: not JSON ({error}). Give fitburst's results file, or a saved .nc fit."
        ) from error


def _from_fitburst(results: Mapping[str, Any]) -> dict[str, Any]:
    """Its `dm` is an offset from `initial_dm` if the data were dedispersed, and else the total.

    The file does not say which, but one reading lies far nearer to `initial_dm` than the other.
    """
    if not isinstance(results["model_parameters"], Mapping):
        raise ParameterError("model_parameters must map parameter names to lists of values.")
    values = {name: v for name, v in results["model_parameters"].items() if v is not None}
    # Of a global's list, fitburst uses and updates only the first entry.
    values |= {name: np.ravel(values[name])[:1] for name in par.GLOBAL if name in values}
    if "dm" in values:
        dm = par.as_numbers("dm", values["dm"])[0]
        initial = par.as_numbers("initial_dm", results.get("initial_dm", 0.0))[0]
        values["dm"] = dm + initial if abs(dm) < abs(dm - initial) else dm
    return values
