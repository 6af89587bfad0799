"""The intrinsic pulse shape that all epochs of a track share."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr

from pulsemorph.errors import ParameterError
from pulsemorph.fitting.restore import covariance_of
from pulsemorph.model import parameters as par
from pulsemorph.model.labelled import single, theta_of
from pulsemorph.model.parameters import AREA, ARRIVAL, INDEX, RUNNING, SIGMA, TAU, rows
from pulsemorph.tracking.schema import SHAPE


@dataclass(frozen=True, eq=False)
class Shape:
    """The components of `theta` are in order of arrival, and relative to the tallest.

    Its DM is 0, and its τ a typical one. `covariance` is that of the components and indices.
    """

    theta: np.ndarray
    covariance: np.ndarray
    ref_freq: float

    @classmethod
    def of(cls, theta: np.ndarray, covariance: np.ndarray, ref_freq: float, period: float) -> Self:
        """From any θ and its covariance. `period` is 0 if the data are not folded."""
        theta, anchor = theta.copy(), tallest(theta)
        each = rows(theta)
        if period:
            each[:, ARRIVAL] -= period * np.round(
                (each[:, ARRIVAL] - each[anchor, ARRIVAL]) / period
            )
        index = rows(np.arange(len(theta)))
        relative = np.eye(len(theta))
        relative[index[:, :SIGMA], index[anchor, :SIGMA]] -= 1
        relative = relative[np.append(np.arange(4), index[np.argsort(each[:, ARRIVAL])])]
        theta = relative @ theta
        theta[par.DM] = relative[[par.DM, TAU]] = 0
        return cls(theta, relative @ covariance @ relative.T, ref_freq)

    @classmethod
    def of_fit(cls, fit: xr.Dataset, ref_freq: float | None) -> Self:
        fit = single(fit)
        theta, spectrum, own = theta_of(fit), str(fit["spectrum"].item()), float(fit["ref_freq"])
        jacobian = par.theta_jacobian(theta, spectrum)
        covariance = jacobian @ np.nan_to_num(covariance_of(fit)[1]) @ jacobian.T
        if spectrum == "per-channel" and len(rows(theta)) > 1:
            raise ParameterError(
                "A per-channel fit does not say how its components' spectra compare, so it cannot "
                'be a shape. Fit with spectrum="gain" or "rpl".'
            )
        ref_freq = ref_freq or own
        x = np.log(ref_freq / own)
        moved, index = np.eye(len(theta)), rows(np.arange(len(theta)))
        moved[index[:, AREA], index[:, INDEX]] = x
        moved[index[:, AREA], index[:, RUNNING]] = x * x
        moved[index[:, INDEX], index[:, RUNNING]] = 2 * x
        moved[TAU, TAU] = np.exp(theta[par.TAU_INDEX] * x)
        period = float(fit.coords.get("period", 0))
        return cls.of(moved @ theta, moved @ covariance @ moved.T, ref_freq, period)

    def to_dict(self) -> dict[str, Any]:
        return {name: np.asarray(value).tolist() for name, value in vars(self).items()}

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Self:
        theta, covariance = (np.array(stored[name], float) for name in ("theta", "covariance"))
        return cls(theta, covariance, float(stored["ref_freq"]))

    def variables(self) -> dict[str, np.ndarray]:
        """The track's `shape_*` variables."""
        sigma = np.sqrt(np.abs(self.covariance.diagonal()))
        scale = np.array([1 / par.LN10, 1, 1, 1, 1])
        both = np.stack([rows(self.theta), rows(np.where(sigma > 0, sigma, np.nan))], axis=-1)
        return dict(zip(SHAPE, (both * scale[:, None]).reshape(-1, 10).T, strict=True))


def tallest(theta: np.ndarray) -> int:
    """The component whose arrival is the pulse's: the tallest at the reference frequency."""
    return int(np.argmax(rows(theta)[:, AREA] - np.log(rows(theta)[:, SIGMA])))
