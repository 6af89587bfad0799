"""`da.fitburst` and `result.fitburst`. Each method imports what it needs when it is called."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

import xarray as xr
from numpy.typing import ArrayLike

Parameters = xr.Dataset | Mapping[str, Any]


@xr.register_dataarray_accessor("fitburst")
class SpectrumAccessor:
    """What can be done with a dynamic spectrum. No method changes the array."""

    def __init__(self, da: xr.DataArray) -> None:
        self._da = da

    def clean(self, **options: Any) -> xr.DataArray:
        """Mask dead channels and interference; `attrs["masked"]` says what was masked.

        `mask` adds (low, high) ranges in MHz and `channels` adds indices. `auto=False` masks
        those alone. `threshold` is the cut of the automatic tests, in standard deviations.
        """
        from pulsemorph.spectra.cleaning import clean

        return clean(self._da, **options)

    def rebin(self, freq: int = 1, time: int = 1, phase: int = 1) -> xr.DataArray:
        """Average this many channels, and samples or bins, skipping masked ones."""
        from pulsemorph.spectra.rebin import rebin

        return rebin(self._da, freq, time, phase)

    def dedisperse(self, dm: float | xr.DataArray) -> xr.DataArray:
        """Remove the delays of the total DM `dm` between channels."""
        from pulsemorph.spectra.dedisperse import dedisperse

        return dedisperse(self._da, dm)

    def fit(
        self,
        *,
        components: int | str = "auto",
        scattering: bool | str = "auto",
        spectrum: str = "auto",
        baseline: bool = True,
        upsample: tuple[int, int] | str = "auto",
        wrap: str = "exact",
        guess: Parameters | str | os.PathLike[str] | None = None,
        fix: Mapping[str, Any] | None = None,
        bounds: Mapping[str, Any] | None = None,
        free: Iterable[str] | str = (),
        weighted: bool = True,
        ref_freq: float | None = None,
    ) -> xr.Dataset:
        """Fit dispersed, scattered Gaussian components; one fit for each spectrum of a batch.

        Args:
            components: A count, or "auto" to add them while the data call for them.
            scattering: Whether to fit τ; "auto" keeps it if it is significant.
            spectrum: "rpl" (running power law), "gain" (one free gain a channel), "per-channel"
                (a free amplitude for each channel and component), or "auto" (rpl or gain).
            baseline: Whether to solve a constant for each channel.
            upsample: (n_freq, n_time) points averaged in each sample, or "auto".
            wrap: For folded data, "exact" sums all turns; "two-period" is the paper's mean of two.
            guess: Starting values: a dict, an earlier fit, or fitburst's JSON results.
            fix: Values to hold, by name. A list gives one for each component.
            bounds: (low, high) by name. Those of `dm` also set the range that is searched.
            free: "dm_index" and "scattering_index" are fitted only if named here.
            weighted: False gives every channel the same weight.
            ref_freq: MHz; the default is the guess's, or else the band centre.
        """
        settings = {name: value for name, value in locals().items() if name != "self"}
        from pulsemorph.fitting.fit import fit

        return fit(self._da, **settings)

    def model(
        self,
        parameters: Parameters,
        *,
        upsample: tuple[int, int] | str | None = None,
        wrap: str | None = None,
        component: int | None = None,
    ) -> xr.DataArray:
        """The model of a fit, baseline included, or of a dict of parameters, as an array like this.

        `upsample` and `wrap` default to the fit's. `component` gives that one alone, with no
        baseline. In a dict, `dm` defaults to `dm_incoherent` and `ref_freq` to the band centre.
        """
        from pulsemorph.model.labelled import evaluate_model

        return evaluate_model(self._da, parameters, upsample, wrap, component)

    def residual(self, parameters: Parameters, **options: Any) -> xr.DataArray:
        """The data less `model(parameters, **options)`."""
        return self._da.copy(
            deep=False, data=self._da.data - self.model(parameters, **options).data
        )

    def scan(self, fit: xr.Dataset, **axes: int | ArrayLike) -> xr.Dataset:
        """χ² over a grid of one or two parameters, with the others refitted at each point.

        Each keyword is a label of the fit's covariance, with a list of values or a count that
        spans ±4 errors. The result has `chi2`, `delta_chi2` and `probability`, and for each axis
        `<name>_marginal` and the 68.3% interval's `<name>_lower`, `_median`, `_upper` and `_err`.
        """
        from pulsemorph.fitting.analysis.scan import scan

        return scan(self._da, fit, axes)

    def sample(
        self,
        fit: xr.Dataset,
        *,
        draws: int = 1500,
        tune: int = 200,
        chains: int | None = None,
        seed: int | None = None,
    ) -> xr.DataTree:
        """Sample the fit's free parameters with emcee, under flat priors within their bounds.

        The groups are `posterior` and `sample_stats`, as ArviZ reads them, and `diagnostics`.
        """
        from pulsemorph.fitting.analysis.posterior import sample

        return sample(self._da, fit, draws, tune, chains, seed)

    def subbands(self, fit: xr.Dataset, n: int = 4) -> xr.Dataset:
        """τ fitted in each of `n` sub-bands, beside the fit's prediction, and their own index."""
        from pulsemorph.fitting.analysis.subbands import subbands

        return subbands(self._da, fit, n)

    def plot(self, fit: Parameters | None = None, **options: Any) -> Any:
        """A HoloViews figure: the waterfall, or with a fit, data | model | residual.

        `kind="subbands"` gives sub-band profiles. `save=` writes a PNG, PDF, SVG or HTML file.
        """
        from pulsemorph.plot.figures.dispatch import plot_spectrum

        return plot_spectrum(self._da, fit, **options)

    def explore(self, fit: xr.Dataset | None = None) -> Any:
        """A Panel app in which to mask channels, change the model and refit."""
        from pulsemorph.plot.apps.explorer import explore_spectrum

        return explore_spectrum(self._da, fit)


@xr.register_dataset_accessor("fitburst")
class ResultAccessor:
    """What can be done with a fit, a track, a scan or a set of sub-bands."""

    def __init__(self, result: xr.Dataset) -> None:
        self._result = result

    def summary(self) -> str:
        """A fit or a track as text, with its warnings."""
        from pulsemorph.tracking.results.summary import summarise_result

        return summarise_result(self._result)

    def derived(self) -> xr.Dataset:
        """Fluence, FWHM, peak frequency, bandwidth, drift rate and scintillation bandwidth."""
        from pulsemorph.fitting.analysis.derived import derived

        return derived(self._result)

    def at(self, freq: ArrayLike) -> xr.Dataset:
        """τ and the arrival times at other frequencies (MHz), with errors.

        `arrival_time` lies on the dedispersed data's time axis, as a fit with that `ref_freq`
        would give it. `dispersed_arrival_time` adds the whole delay from `ref_freq`.
        """
        from pulsemorph.fitting.analysis.derived import at_frequency

        return at_frequency(self._result, freq)

    def correlation(self) -> xr.DataArray:
        """The correlation matrix of the fitted parameters."""
        from pulsemorph.fitting.analysis.derived import correlation

        return correlation(self._result)

    def plot(self, x: str | None = None, **options: Any) -> Any:
        """A HoloViews figure of a track (against "orbital_phase" or "mjd"), a scan, sub-bands, or
        a fit's correlation matrix. `save=` writes a PNG, PDF, SVG or HTML file.
        """
        from pulsemorph.plot.figures.dispatch import plot_result

        return plot_result(self._result, x, **options)

    def explore(self, source: xr.DataArray | None = None) -> Any:
        """A Panel app in which to click on a track's epochs. Pass `source` if that was an array."""
        from pulsemorph.plot.apps.explorer import explore_track

        return explore_track(self._result, source)

    def template(self) -> xr.DataArray:
        """The pulse shape of a track, over (`freq`, `phase`). Another track can use it."""
        from pulsemorph.tracking.shape.arrays import template_of

        return template_of(self._result)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write netCDF; or, for a track, CSV or TOAs if the path ends in .csv or .tim."""
        from pulsemorph.tracking.results.export import save_result

        save_result(self._result, path)


@xr.register_datatree_accessor("fitburst")
class PosteriorAccessor:
    """What can be done with the result of `da.fitburst.sample`."""

    def __init__(self, tree: xr.DataTree) -> None:
        self._tree = tree

    def plot(self, **options: Any) -> Any:
        """A corner plot, as a HoloViews figure. `save=` writes a PNG, PDF, SVG or HTML file."""
        from pulsemorph.plot.figures.dispatch import plot_posterior

        return plot_posterior(self._tree, **options)
