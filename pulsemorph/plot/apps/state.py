"""What the explorer has done to a spectrum, kept so that it can be written out as Python."""

import inspect
import json
from collections.abc import Mapping
from pprint import pformat
from typing import Any

import numpy as np
import xarray as xr

from pulsemorph.errors import ParameterError
from pulsemorph.fitting.fit import fit as fit_spectrum
from pulsemorph.fitting.options import parse_options
from pulsemorph.fitting.spectrum import one_spectrum
from pulsemorph.io.result_kinds import is_fit
from pulsemorph.model import parameters as par
from pulsemorph.spectra.masking.cleaning import clean

_DEFAULTS = {name: p.default for name, p in inspect.signature(parse_options).parameters.items()}
_GUESSED = ("dm", "arrival_time", "burst_width")
_FIGURES = 10


class ExplorerState:
    """`masks` are those to apply next; `settings` and `fitted_masks` are those that made `fit`."""

    def __init__(self, da: xr.DataArray, fit: xr.Dataset | None, opening: str) -> None:
        if fit is not None and (not isinstance(fit, xr.Dataset) or not is_fit(fit)):
            raise ParameterError("Expected a result of da.fitburst.fit(), or none.")
        self._da, self._opening = one_spectrum(da).compute(), opening
        self.fit = fit
        self.settings = _chosen(json.loads(fit.attrs["settings"])) if fit is not None else {}
        self.masks: list[tuple[float, float]] = []
        self.fitted_masks: list[tuple[float, float]] = []

    @property
    def data(self) -> xr.DataArray:
        return clean(self._da, mask=self.masks, auto=False) if self.masks else self._da

    @property
    def count(self) -> int:
        return 0 if self.fit is None else int(self.fit["n_components"])

    def mask(self, low: float, high: float) -> None:
        """Mask the channels whose centres lie in a range, or else the one at its middle."""
        freq, (low, high) = self._da["freq"].values, sorted((low, high))
        inside = freq[(freq >= low) & (freq <= high)]
        if not inside.size:
            inside = freq[[np.argmin(abs(freq - (low + high) / 2))]]
        # Rounded outwards, to no more places than keep the neighbouring channels out.
        places = 1 - int(np.floor(np.log10(np.diff(np.sort(freq)).min(initial=1))))
        step = 10.0**-places
        ends = inside.min() - step, inside.max() + step
        self.masks.append((round(float(ends[0]), places), round(float(ends[1]), places)))
        if self.data.isnull().all():
            self.masks.pop()
            raise ParameterError("That would mask every channel. Drag over a narrower range.")

    def values(self, name: str) -> list[float]:
        """A parameter's values in the fit; none if it has none."""
        if self.fit is None or not self.count:
            return [par.DEFAULTS[name]] if name in par.GLOBAL and name in par.DEFAULTS else []
        values = np.ravel(self.fit[name].values)
        return [float(f"{v:.{_FIGURES}g}") for v in values] if np.isfinite(values).all() else []

    def guess_without(self, removed: int | None = None) -> dict[str, Any]:
        """The present components, less one, as starting values."""
        guess = {name: self.values(name) for name in _GUESSED}
        for name, values in guess.items():
            if removed is not None and name in par.PER_COMPONENT:
                del values[removed]
        return guess if self.count else {}

    def refit(self, changes: Mapping[str, Any]) -> None:
        """Fit with `changes` to the settings. If that fails, nothing is changed."""
        settings = _chosen({**self.settings, **changes})
        if self.fit is not None and self.count and ("fix" in settings or "guess" in settings):
            # Values read off one fit hold only at its reference frequency.
            settings["ref_freq"] = float(self.fit["ref_freq"])
        self.fit = fit_spectrum(self.data, **settings)
        self.settings, self.fitted_masks = settings, list(self.masks)

    def code(self) -> str:
        """Python that makes `fit` again."""
        masks = self.masks if self.fit is None else self.fitted_masks
        lines = [self._opening] if self._opening else []
        name = "masked" if masks else "da"
        if masks:
            lines.append(f"masked = da.fitburst.clean(mask={masks}, auto=False)")
        arguments = "".join(f"\n    {k}={_literal(v)}," for k, v in self.settings.items())
        lines.append(f"fit = {name}.fitburst.fit({arguments}{chr(10) * bool(arguments)})")
        return "\n".join([*lines, f"{name}.fitburst.plot(fit)"])


def _chosen(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The settings that differ from the defaults."""
    return {k: v for k, v in settings.items() if v != _DEFAULTS[k] and v not in ({}, [], ())}


def _literal(value: Any) -> str:
    """Open bounds are infinite, and Python has no literal for that."""
    text = pformat(value, width=90, sort_dicts=False).replace("\n", "\n        ")
    return text.replace("inf,", 'float("inf"),').replace("inf]", 'float("inf")]')
