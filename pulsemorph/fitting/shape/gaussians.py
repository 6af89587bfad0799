"""The Gaussians that all epochs of a track share."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import xarray as xr

from pulsemorph.errors import ParameterError
from pulsemorph.fitting.guess import Guess
from pulsemorph.fitting.options import Options
from pulsemorph.model.labelled import covariance_of, model_of, single
from pulsemorph.model.laws import RUNNING_POWER_LAW
from pulsemorph.model.laws.running_power_law import RunningPowerLaw
from pulsemorph.model.pulse import LN10, PulseModel

_STORED = {
    "shape_log_fluence": "log_fluence",
    "shape_spectral_index": "spectral_index",
    "shape_spectral_running": "spectral_running",
    "shape_offset": "arrival_time",
    "shape_width": "burst_width",
}
# Format 1 stored a bare vector: these, and then those of each component in turn.
_SHARED_IN_FORMAT_1 = "dm", "dm_index", "scattering_timescale", "scattering_index"
_OWN_IN_FORMAT_1 = (
    "log_fluence",
    "spectral_index",
    "spectral_running",
    "arrival_time",
    "burst_width",
)


@dataclass(frozen=True, eq=False)
class SharedGaussians:
    """The components are in order of arrival, and relative to the tallest.

    The model's DM is 0, and its τ a typical one. `covariance` is that of the components and
    indices, in the order of θ.
    """

    model: PulseModel
    covariance: np.ndarray

    @classmethod
    def of(cls, model: PulseModel, covariance: np.ndarray, period: float) -> Self:
        """From any model and its covariance. `period` is 0 if the data are not folded."""
        model, anchor = PulseModel(model.theta, model.ref_freq), model.tallest
        if period:
            offset = model["arrival_time"] - model["arrival_time"][anchor]
            model = model.delayed(-period * np.round(offset / period))
        order = np.argsort(model["arrival_time"])

        def relative(each: PulseModel) -> PulseModel:
            return (
                each.relative_to(anchor, *each.spectral_names, "arrival_time").only(order).set(dm=0)
            )

        jacobian = model.jacobian_of(relative)
        jacobian[model.place("scattering_timescale")] = 0
        return cls(relative(model), jacobian @ covariance @ jacobian.T)

    @classmethod
    def of_fit(cls, fit: xr.Dataset, ref_freq: float | None) -> Self:
        fit = single(fit)
        model, jacobian = model_of(fit), model_of(fit).theta_jacobian()
        if model.spectrum.amplitudes_per_channel(model.components) > 1 or not isinstance(
            model.spectrum, RunningPowerLaw
        ):
            raise ParameterError(
                f"A {model.spectrum.name} fit does not say how its components' spectra compare as "
                'power laws, so it cannot be a shape. Fit with spectrum="gain" or "rpl".'
            )
        if model.extra_laws:
            raise ParameterError(
                "A fit with width_index, component_dm or drift cannot be a shape. "
                'Fit without them, or use shape="template".'
            )
        covariance = jacobian @ np.nan_to_num(covariance_of(fit)[1]) @ jacobian.T
        moved = cls(replace(model, spectrum=RUNNING_POWER_LAW), covariance).at(
            ref_freq or model.ref_freq
        )
        return cls.of(moved.model, moved.covariance, float(fit.coords.get("period", 0)))

    def at(self, ref_freq: float) -> Self:
        """The same components at another reference frequency."""
        jacobian = self.model.jacobian_of(lambda each: each.rereferenced(ref_freq))
        return type(self)(
            self.model.rereferenced(ref_freq), jacobian @ self.covariance @ jacobian.T
        )

    @property
    def ref_freq(self) -> float:
        return self.model.ref_freq

    @property
    def timed(self) -> int:
        """The component to which arrival times refer: the one at offset 0."""
        return int(np.argmin(np.abs(self.model["arrival_time"])))

    def to_dict(self) -> dict[str, Any]:
        """The values and the covariance are in the order of the names."""
        return {
            "names": _keys(self.model),
            "values": self.model.theta.tolist(),
            "covariance": self.covariance.tolist(),
            "ref_freq": self.ref_freq,
        }

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Self:
        values = stored.get("values") or stored["theta"]
        names = stored.get("names") or _names_in_format_1(len(values))
        count = sum(name.startswith("burst_width") for name in names)
        blank = PulseModel.blank(float(stored["ref_freq"]), count)
        order = [names.index(key) for key in _keys(blank)]
        theta, covariance = np.array(values, float), np.array(stored["covariance"], float)
        return cls(blank.with_theta(theta[order]), covariance[np.ix_(order, order)])

    def variables(self) -> dict[str, np.ndarray]:
        """The track's `shape_*` variables."""
        sigma = np.sqrt(np.abs(self.covariance.diagonal()))
        errors = self.model.with_theta(np.where(sigma > 0, sigma, np.nan))
        return {
            stored + end: values[name] / (LN10 if name == "log_fluence" else 1)
            for stored, name in _STORED.items()
            for end, values in (("", self.model), ("_err", errors))
        }


def with_indices(options: Options, shape: SharedGaussians) -> Options:
    """The shape sets the number of components, and the indices unless the user does."""
    indices = {name: np.array([shape.model[name]]) for name in ("dm_index", "scattering_index")}
    guess = Guess(indices | dict(options.guess.values), options.guess.ref_freq)
    return replace(options, components=shape.model.components, guess=guess)


def _keys(model: PulseModel) -> list[str]:
    pairs = zip(model.names, model.owners, strict=True)
    return [name if owner is None else f"{name}[{owner}]" for name, owner in pairs]


def _names_in_format_1(size: int) -> list[str]:
    count = (size - len(_SHARED_IN_FORMAT_1)) // len(_OWN_IN_FORMAT_1)
    own = [f"{name}[{index}]" for index in range(count) for name in _OWN_IN_FORMAT_1]
    return [*_SHARED_IN_FORMAT_1, *own]
