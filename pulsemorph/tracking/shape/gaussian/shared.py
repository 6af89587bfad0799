"""The intrinsic pulse shape that all epochs of a track share."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr

from pulsemorph.errors import ParameterError
from pulsemorph.fitting.results.restore import covariance_of
from pulsemorph.model import parameters as par
from pulsemorph.model.engines.fourier import EPOCH
from pulsemorph.model.labelled import single, theta_of
from pulsemorph.model.parameters import AREA, ARRIVAL, INDEX, RUNNING, SIGMA, TAU, rows, tallest
from pulsemorph.tracking.results.schema import SHAPE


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
        if spectrum == "per-channel" and len(rows(theta)) > 1:
            raise ParameterError(
                "A per-channel fit does not say how its components' spectra compare, so it cannot "
                'be a shape. Fit with spectrum="gain" or "rpl".'
            )
        covariance = jacobian @ np.nan_to_num(covariance_of(fit)[1]) @ jacobian.T
        moved = cls(theta, covariance, own).at(ref_freq or own)
        return cls.of(
            moved.theta, moved.covariance, moved.ref_freq, float(fit.coords.get("period", 0))
        )

    @property
    def components(self) -> int:
        return len(rows(self.theta))

    def at(self, ref_freq: float) -> Self:
        """The same components at another reference frequency."""
        x, size = np.log(ref_freq / self.ref_freq), len(self.theta)
        moved, index = np.eye(size), rows(np.arange(size))
        moved[index[:, AREA], index[:, INDEX]] = x
        moved[index[:, AREA], index[:, RUNNING]] = x * x
        moved[index[:, INDEX], index[:, RUNNING]] = 2 * x
        moved[TAU, TAU] = np.exp(self.theta[par.TAU_INDEX] * x)
        return type(self)(moved @ self.theta, moved @ self.covariance @ moved.T, ref_freq)

    @property
    def timed(self) -> int:
        """The component to which arrival times refer: the one at offset 0."""
        return int(np.argmin(np.abs(rows(self.theta)[:, ARRIVAL])))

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


def placed(theta: np.ndarray, placement: np.ndarray) -> np.ndarray:
    """A shape's θ, whose arrivals count from 0, at a placement that the Fourier engine found."""
    moved = np.append(placement[:EPOCH], theta[4:])
    rows(moved)[:, ARRIVAL] += placement[EPOCH]
    return moved
