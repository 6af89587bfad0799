"""`da.fitburst`."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

import xarray as xr
from numpy.typing import ArrayLike

from pulsemorph.arguments import refuses_unknown_keywords
from pulsemorph.errors import ParameterError
from pulsemorph.spectra.stokes import RM_UNIT, stokes_i
from pulsemorph.units import DM_UNIT, converts_units, in_units

Parameters = xr.Dataset | Mapping[str, Any]


@xr.register_dataarray_accessor("fitburst")
class SpectrumAccessor:
    """What can be done with a dynamic spectrum. No method changes the array."""

    def __init__(self, da: xr.DataArray) -> None:
        self._da = da

    @property
    def _intensity(self) -> xr.DataArray:
        """What is fitted and drawn: of four Stokes parameters, I."""
        return stokes_i(self._da)

    @converts_units(mask="MHz")
    def clean(
        self,
        *,
        threshold: float = 5.0,
        mask: ArrayLike | None = None,
        channels: ArrayLike | None = None,
        auto: bool = True,
    ) -> xr.DataArray:
        """Mask dead channels and interference.

        Parameters
        ----------
        threshold : float, default 5
            How far a channel must stand out to be masked, in standard deviations.
        mask : array_like, optional
            One or several (low, high) ranges to mask as well, in MHz.
        channels : array_like of int, optional
            The indices of channels to mask as well.
        auto : bool, default True
            False masks only what `mask` and `channels` name.

        Returns
        -------
        xarray.DataArray
            The spectrum with NaN in the masked channels. Its attribute `masked` says what was
            masked, and why.

        Examples
        --------
        >>> import pulsemorph as pm
        >>> cleaned = pm.simulate(nchan=16, seed=0).fitburst.clean(mask=(400, 450), auto=False)
        >>> int(cleaned.isnull().all("time").sum())
        2
        """
        from pulsemorph.spectra.masking.cleaning import clean

        return clean(self._da, threshold=threshold, mask=mask, channels=channels, auto=auto)

    @converts_units()
    def rebin(self, freq: int = 1, time: int = 1, phase: int = 1) -> xr.DataArray:
        """Average neighbouring channels, and samples or bins, skipping masked ones.

        Parameters
        ----------
        freq : int, default 1
            The number of channels to average.
        time : int, default 1
            The number of samples of a burst to average. Any that are left over are dropped.
        phase : int, default 1
            The number of bins of a folded pulse to average. It must divide a whole turn evenly.

        Returns
        -------
        xarray.DataArray
            The coarser spectrum.

        Examples
        --------
        >>> import pulsemorph as pm
        >>> dict(pm.simulate(nchan=16).fitburst.rebin(freq=4, time=2).sizes)
        {'freq': 4, 'time': 81}
        """
        from pulsemorph.spectra.resampling.rebin import rebin

        return rebin(self._da, freq, time, phase)

    @converts_units(dm=DM_UNIT)
    def dedisperse(self, dm: float | xr.DataArray) -> xr.DataArray:
        """Remove the dispersion delays between channels.

        Parameters
        ----------
        dm : float or xarray.DataArray
            The total DM, in pc cm⁻³, including what was already removed. For a batch, an array
            gives one for each spectrum.

        Returns
        -------
        xarray.DataArray
            The shifted spectrum, whose `dm_incoherent` is `dm`.

        Examples
        --------
        >>> import pulsemorph as pm
        >>> da = pm.simulate(nchan=16, period=0.5, dm=51, dm_incoherent=50)
        >>> float(da.fitburst.dedisperse(51).dm_incoherent)
        51.0
        """
        from pulsemorph.spectra.resampling.dedisperse import dedisperse

        return dedisperse(self._da, dm)

    @converts_units(ref_freq="MHz")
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
        screen: str = "thin",
        shape: xr.Dataset | xr.DataArray | str | os.PathLike[str] = "gaussian",
        noise_model: str = "auto",
    ) -> xr.Dataset:
        """Fit a dispersed, scattered pulse. Of four Stokes parameters, I is fitted.

        Parameters
        ----------
        components : int or "auto", default "auto"
            The number of Gaussian components. "auto" adds them while the data call for them.
        scattering : bool or "auto", default "auto"
            Whether to fit τ. "auto" keeps it if it is significant.
        spectrum : {"auto", "rpl", "gain", "per-channel"}, default "auto"
            "rpl" is a running power law, "gain" is one free gain for each channel, and
            "per-channel" is a free amplitude for each channel and component. "auto" chooses between
            "rpl" and "gain".
        baseline : bool, default True
            Whether to solve for a constant in each channel.
        upsample : (int, int) or "auto", default "auto"
            The number of points in frequency and in time that are averaged in each sample.
        wrap : {"exact", "two-period"}, default "exact"
            For folded data, "exact" sums all turns, and "two-period" is the paper's mean of two.
        guess : dict, xarray.Dataset, str or path, optional
            Starting values: a dict, an earlier fit, or a file of fitburst's JSON results.
        fix : dict, optional
            Values to hold, by name. A list gives one for each component.
        bounds : dict, optional
            (low, high) by name. Those of `dm` also set the range that is searched.
        free : str or iterable of str, default ()
            "dm_index", "scattering_index", "width_index", "component_dm" and "drift" are fitted
            only if they are named here.
        weighted : bool, default True
            False gives every channel the same weight.
        ref_freq : float, optional
            The frequency to which the parameters refer, in MHz. The default is the guess's, or else
            the band centre.
        screen : {"thin", "thick", "uniform", "anisotropic", "auto"}, default "thin"
            The shape of the scattering tail. "auto" fits them all and keeps the best.
        shape : "gaussian", "template", or a template, default "gaussian"
            For folded data, "template" learns a free-form shape from this spectrum. A template of
            your own is an array over (`freq`, `phase`), a track, or a netCDF or archive's path.
        noise_model : {"auto", "white"}, default "auto"
            "auto" allows for red noise and undispersed interference. "white" does not.

        Returns
        -------
        xarray.Dataset
            The parameters and their formal errors (`dm_err` and so on), the errors to publish
            (`dm_total_err` and `scattering_timescale_total_err`), `status` and `warnings`. A batch
            gives one fit for each spectrum.

        Examples
        --------
        >>> import pulsemorph as pm
        >>> da = pm.simulate(nchan=16, dm=50, dm_coherent=50, scattering_timescale=0.004, seed=0)
        >>> fit = da.fitburst.fit()
        >>> fit.status.item(), round(fit.dm.item()), round(fit.scattering_timescale.item(), 3)
        ('ok', 50, 0.004)
        """
        settings = {name: value for name, value in locals().items() if name != "self"}
        from pulsemorph.fitting.fit import fit

        return fit(self._intensity, **settings)

    @converts_units()
    def model(
        self,
        parameters: Parameters,
        *,
        upsample: tuple[int, int] | str | None = None,
        wrap: str | None = None,
        component: int | None = None,
        screen: str | None = None,
    ) -> xr.DataArray:
        """Evaluate the model at this spectrum's channels and samples.

        Parameters
        ----------
        parameters : xarray.Dataset or dict
            A fit, or the model's parameters by name. In a dict, `dm` defaults to `dm_incoherent`
            and `ref_freq` to the band centre.
        upsample : (int, int) or "auto", optional
            The number of points in frequency and in time that are averaged in each sample. The
            default is the fit's.
        wrap : {"exact", "two-period"}, optional
            How a folded pulse wraps around the turn. The default is the fit's.
        component : int, optional
            Use only this component, counted from 0, and no baseline.
        screen : {"thin", "thick", "uniform", "anisotropic"}, optional
            The shape of the scattering tail. The default is the fit's, or else "thin".

        Returns
        -------
        xarray.DataArray
            The model, in the shape of this spectrum. That of a fit includes its baselines.

        Examples
        --------
        >>> import pulsemorph as pm
        >>> da = pm.simulate(nchan=16, seed=0)
        >>> model = da.fitburst.model({"arrival_time": 0.05, "burst_width": 0.002})
        >>> round(model.sum("freq").idxmax().item(), 2)
        0.05
        """
        from pulsemorph.model.labelled import evaluate_model

        return evaluate_model(self._intensity, parameters, upsample, wrap, component, screen)

    @converts_units()
    def residual(
        self,
        parameters: Parameters,
        *,
        upsample: tuple[int, int] | str | None = None,
        wrap: str | None = None,
        component: int | None = None,
        screen: str | None = None,
    ) -> xr.DataArray:
        """Subtract the model from the data.

        Parameters
        ----------
        parameters : xarray.Dataset or dict
            A fit, or the model's parameters by name. In a dict, `dm` defaults to `dm_incoherent`
            and `ref_freq` to the band centre.
        upsample : (int, int) or "auto", optional
            The number of points in frequency and in time that are averaged in each sample. The
            default is the fit's.
        wrap : {"exact", "two-period"}, optional
            How a folded pulse wraps around the turn. The default is the fit's.
        component : int, optional
            Use only this component, counted from 0, and no baseline.
        screen : {"thin", "thick", "uniform", "anisotropic"}, optional
            The shape of the scattering tail. The default is the fit's, or else "thin".

        Returns
        -------
        xarray.DataArray
            The data less what `model` gives for the same arguments.

        Examples
        --------
        >>> import pulsemorph as pm
        >>> da = pm.simulate(nchan=16, dm=50, dm_coherent=50, scattering_timescale=0.004, seed=0)
        >>> fit = da.fitburst.fit(components=1)
        >>> bool(da.fitburst.residual(fit).std() < da.std())
        True
        """
        model = self.model(
            parameters, upsample=upsample, wrap=wrap, component=component, screen=screen
        )
        return self._intensity.copy(deep=False, data=self._intensity.data - model.data)

    def scan(self, fit: xr.Dataset, **axes: int | ArrayLike) -> xr.Dataset:
        """Map χ² over one or two parameters, with the others refitted at each point.

        Parameters
        ----------
        fit : xarray.Dataset
            A fit of this spectrum.
        **axes : int or array_like
            Each keyword is a label of the fit's covariance, such as `dm`. Give a list of values, or
            a number of points that then span ±4 errors.

        Returns
        -------
        xarray.Dataset
            `chi2`, `delta_chi2` and `probability` on the grid. For each axis it also has
            `<name>_marginal`, and the 68.3% interval's `<name>_lower`, `_median`, `_upper` and
            `_err`.

        Examples
        --------
        >>> import pulsemorph as pm
        >>> da = pm.simulate(nchan=16, dm=50, dm_coherent=50, scattering_timescale=0.004, seed=0)
        >>> fit = da.fitburst.fit(components=1)
        >>> scan = da.fitburst.scan(fit, dm=9)
        >>> dict(scan.delta_chi2.sizes)
        {'dm': 9}
        """
        from pulsemorph.fitting.analysis.scan import scan

        return scan(self._intensity, fit, axes)

    @converts_units()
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

        Parameters
        ----------
        fit : xarray.Dataset
            A fit of this spectrum.
        draws : int, default 1500
            The number of steps to keep from each chain.
        tune : int, default 200
            The number of steps to discard first.
        chains : int, optional
            The number of walkers. The default is four for each free parameter, and at least 16.
        seed : int, optional
            The seed of the random numbers.

        Returns
        -------
        xarray.DataTree
            The groups `posterior` and `sample_stats`, as ArviZ reads them, and `diagnostics`.

        Examples
        --------
        >>> import pulsemorph as pm
        >>> da = pm.simulate(nchan=16, seed=0)
        >>> fit = da.fitburst.fit(components=1, scattering=False, spectrum="gain")
        >>> posterior = da.fitburst.sample(fit, draws=400, tune=50, seed=0)
        >>> posterior["posterior"]["dm"].shape
        (16, 400)
        """
        from pulsemorph.fitting.analysis.posterior import sample

        return sample(self._intensity, fit, draws, tune, chains, seed)

    @converts_units()
    def subbands(self, fit: xr.Dataset, n: int = 4) -> xr.Dataset:
        """Fit τ in each of several sub-bands, to check the scattering law.

        Parameters
        ----------
        fit : xarray.Dataset
            A fit of this spectrum.
        n : int, default 4
            The number of sub-bands.

        Returns
        -------
        xarray.Dataset
            `scattering_timescale` along `subband`, the whole band's prediction of it in
            `predicted`, and the `scattering_index` of a power law through the sub-bands.

        Examples
        --------
        >>> import pulsemorph as pm
        >>> da = pm.simulate(nchan=16, dm=50, dm_coherent=50, scattering_timescale=0.004, seed=0)
        >>> fit = da.fitburst.fit(components=1)
        >>> da.fitburst.subbands(fit, n=2).freq.values.tolist()
        [500.0, 700.0]
        """
        from pulsemorph.fitting.analysis.subbands import subbands

        return subbands(self._intensity, fit, n)

    @converts_units(dm_range=DM_UNIT)
    def structure_dm(self, dm_range: tuple[float, float] | None = None) -> xr.Dataset:
        """Find the DM that makes a burst's structure sharpest. It needs no model of the burst.

        Parameters
        ----------
        dm_range : (float, float), optional
            The lowest and highest total DM to try, in pc cm⁻³. The default is centred on
            `dm_incoherent`, and tilts the burst by about its own length to either side.

        Returns
        -------
        xarray.Dataset
            `dm` and `dm_err`, the curve `structure` along `trial_dm`, `status` and `warnings`. The
            result has `summary`, `plot` and `save`.

        Examples
        --------
        >>> import pulsemorph as pm
        >>> da = pm.simulate(nchan=16, dm=50.3, dm_incoherent=50, dm_coherent=50, seed=0)
        >>> round(da.fitburst.structure_dm().dm.item(), 1)
        50.3
        """
        from pulsemorph.fitting.analysis.structure import structure_dm

        return structure_dm(self._intensity, dm_range)

    @converts_units(rm_range=RM_UNIT)
    def polarimetry(
        self, fit: xr.Dataset | None = None, rm_range: tuple[float, float] | None = None
    ) -> xr.Dataset:
        """Measure the rotation measure and the polarised profile, from I, Q, U and V.

        Parameters
        ----------
        fit : xarray.Dataset, optional
            A fit of this spectrum, which gives the pulse's delay, tail and gains. The default is
            that of `fit()`.
        rm_range : (float, float), optional
            The lowest and highest total RM to try, in rad m⁻². The default is all that the
            channels' width allows.

        Returns
        -------
        xarray.Dataset
            `rm`, `linear_fraction` and `circular_fraction`, each with its `_err`; `intensity`,
            `linear`, `circular` and `position_angle` along the pulse; `faraday_spectrum` along
            `trial_rm`; `status` and `warnings`. If L is not detected, `rm` is NaN and
            `linear_fraction_upper` is a limit. The result has `summary`, `plot` and `save`.

        Examples
        --------
        >>> import pulsemorph as pm
        >>> da = pm.simulate(nchan=32, period=0.5, rm=30, linear_fraction=0.6, seed=0)
        >>> result = da.fitburst.polarimetry()
        >>> round(result.rm.item()), round(result.linear_fraction.item(), 1)
        (30, 0.6)
        """
        from pulsemorph.polarisation.polarimetry import polarimetry

        return polarimetry(self._da, fit, rm_range, self.fit)

    @refuses_unknown_keywords("Unknown plot option {}")
    @converts_units(window=None)
    def plot(
        self,
        fit: Parameters | None = None,
        *,
        kind: str | None = None,
        save: str | os.PathLike[str] | None = None,
        title: str | None = None,
        window: str | tuple[float, float] = "auto",
        rebin: tuple[int, int] | None = None,
        dedispersed: bool = True,
        normalise: bool = True,
        n: int | None = None,
    ) -> Any:
        """Draw the waterfall or, with a fit, the data, the model and the residual.

        Parameters
        ----------
        fit : xarray.Dataset or dict, optional
            A fit of this spectrum, or the model's parameters by name.
        kind : {"waterfall", "residual", "subbands"}, optional
            The data alone; the data, the model and the residual; or the profile in each sub-band.
            The default is "residual" if `fit` has a pulse, and otherwise "waterfall".
        save : str or path, optional
            A .png, .pdf, .svg or .html file to write.
        title : str, optional
            A title in place of the automatic one, or "" for none.
        window : "auto", "all" or (float, float), default "auto"
            The part to show. "auto" closes in on a narrow pulse. A pair is (start, end), in s or
            turns.
        rebin : (int, int), optional
            The number of channels and of samples in a pixel. The default suits the pulse's S/N.
        dedispersed : bool, default True
            False leaves the data at their own DM, rather than the fit's.
        normalise : bool, default True
            False shows the data's own units, rather than S/N.
        n : int, optional
            The number of sub-bands, for `kind="subbands"`.

        Returns
        -------
        holoviews.Layout
            The figure, which a notebook displays.

        Examples
        --------
        >>> import tempfile
        >>> import pulsemorph as pm
        >>> da = pm.simulate(nchan=16, dm=50, dm_coherent=50, scattering_timescale=0.004, seed=0)
        >>> fit = da.fitburst.fit(components=1)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     figure = da.fitburst.plot(fit, save=f"{folder}/fit.png")
        """
        from pulsemorph.plot.figures.dispatch import plot_spectrum

        return plot_spectrum(
            self._intensity,
            fit,
            kind=kind,
            save=save,
            title=title,
            window=_in_axis_units(window, self._intensity),
            rebin=rebin,
            dedispersed=dedispersed,
            normalise=normalise,
            n=n,
        )

    def explore(self, fit: xr.Dataset | None = None) -> Any:
        """Make an app in which to mask channels, change the model and refit.

        Parameters
        ----------
        fit : xarray.Dataset, optional
            A fit of this spectrum to start from.

        Returns
        -------
        panel.viewable.Viewable
            The app. A notebook displays it, and its `show()` opens it in a browser.

        Examples
        --------
        >>> import pulsemorph as pm
        >>> app = pm.simulate(nchan=16, seed=0).fitburst.explore()
        """
        from pulsemorph.plot.apps.explorer import explore_spectrum

        return explore_spectrum(self._intensity, fit)


def _in_axis_units(window: Any, da: xr.DataArray) -> Any:
    """In s for a burst. For a folded pulse it is in turns, and may be given as times."""
    if "phase" not in da.dims:
        return in_units("window", window, "s")
    try:
        return in_units("window", window, "turn")
    except ParameterError:
        return tuple(each / float(da["period"]) for each in in_units("window", window, "s"))
