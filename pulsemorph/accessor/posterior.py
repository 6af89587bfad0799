"""`posterior.fitburst`."""

import os
from collections.abc import Sequence
from typing import Any

import xarray as xr

from pulsemorph.arguments import refuses_unknown_keywords


@xr.register_datatree_accessor("fitburst")
class PosteriorAccessor:
    """What can be done with the result of `da.fitburst.sample`."""

    def __init__(self, tree: xr.DataTree) -> None:
        self._tree = tree

    @refuses_unknown_keywords("Unknown plot option {}")
    def plot(
        self,
        *,
        parameters: Sequence[str] | str | None = None,
        save: str | os.PathLike[str] | None = None,
        title: str | None = None,
    ) -> Any:
        """Draw a corner plot of the posterior.

        Parameters
        ----------
        parameters : str or list of str, optional
            Names, or labels such as "burst_width[1]". The default is at most seven of them.
        save : str or path, optional
            A .png, .pdf, .svg or .html file to write.
        title : str, optional
            A title in place of the automatic one, or "" for none.

        Returns
        -------
        holoviews.Layout
            The figure, which a notebook displays.

        Examples
        --------
        >>> import pulsemorph as pm
        >>> da = pm.simulate(nchan=16, seed=0)
        >>> fit = da.fitburst.fit(components=1, scattering=False, spectrum="gain")
        >>> posterior = da.fitburst.sample(fit, draws=400, tune=50, seed=0)
        >>> figure = posterior.fitburst.plot(parameters=["dm", "burst_width"])
        """
        from pulsemorph.plot.figures.dispatch import plot_posterior

        return plot_posterior(self._tree, parameters=parameters, save=save, title=title)
