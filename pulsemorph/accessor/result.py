"""`result.fitburst`."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import xarray as xr
from numpy.typing import ArrayLike

from pulsemorph.arguments import refuses_unknown_keywords
from pulsemorph.errors import ParameterError
from pulsemorph.io.result_kinds import (
    is_binned,
    is_eclipse,
    is_fit,
    is_polarimetry,
    is_structure,
    is_track,
)
from pulsemorph.units import converts_units


@xr.register_dataset_accessor("fitburst")
class ResultAccessor:
    """What can be done with a fit, a track, an eclipse, a scan or a set of sub-bands."""

    def __init__(self, result: xr.Dataset) -> None:
        self._result = result

    def summary(self, *, models: bool = False) -> str:
        """Describe a fit, a batch of fits, a track, an eclipse, polarimetry or a structure DM.

        Parameters
        ----------
        models : bool, default False
            For a fit, whether to list every model that was tried.

        Returns
        -------
        str
            The results and their warnings, as text for people.

        Examples
        --------
        >>> import pulsemorph as pm
        >>> da = pm.simulate(nchan=16, dm=50, dm_coherent=50, scattering_timescale=0.004, seed=0)
        >>> fit = da.fitburst.fit(components=1)
        >>> print(fit.fitburst.summary())  # doctest: +ELLIPSIS
        status: ok ...
        """
        if is_track(self._result):
            from pulsemorph.tracking.results.summary import summarise_track

            return summarise_track(self._result)
        if is_eclipse(self._result):
            from pulsemorph.tracking.analysis.eclipse_result.summary import summarise_eclipse

            return summarise_eclipse(self._result)
        if is_polarimetry(self._result):
            from pulsemorph.polarisation.review import summarise_polarimetry

            return summarise_polarimetry(self._result)
        if is_structure(self._result):
            from pulsemorph.fitting.analysis.structure import summarise_structure

            return summarise_structure(self._result)
        if not is_fit(self._result):
            raise ParameterError(
                "summary() is for a fit, a whole track or an eclipse. Print this Dataset instead."
            )
        from pulsemorph.fitting.results.summary import summarise

        return summarise(self._result, models)

    @converts_units(pulsar_mass="solMass", inclination="deg")
    def derived(self, pulsar_mass: float = 1.4, inclination: float = 90) -> xr.Dataset:
        """Compute further quantities from a fit or an eclipse, with their errors.

        Parameters
        ----------
        pulsar_mass : float, default 1.4
            For an eclipse, in solar masses.
        inclination : float, default 90
            For an eclipse, that of the orbit in degrees.

        Returns
        -------
        xarray.Dataset
            The fluence, FWHM, peak frequency, bandwidth, drift rate and scintillation bandwidth;
            and `w50`, `w10` and `equivalent_width`, which are of the whole pulse at `ref_freq`.
            For an eclipse: `separation`, `eclipse_radius` and `roche_lobe_radius` in solar radii,
            and `mass_loss_rate`, an order of magnitude, in solar masses a year.

        Examples
        --------
        >>> import pulsemorph as pm
        >>> da = pm.simulate(nchan=16, dm=50, dm_coherent=50, scattering_timescale=0.004, seed=0)
        >>> fit = da.fitburst.fit(components=1)
        >>> round(fit.fitburst.derived().intrinsic_fwhm.item(), 3)
        0.005
        """
        if is_eclipse(self._result):
            from pulsemorph.tracking.analysis.eclipse_result.derived import eclipse_derived

            return eclipse_derived(self._result, pulsar_mass, inclination)
        from pulsemorph.fitting.analysis.derived import derived

        return derived(self._result)

    @converts_units(freq="MHz")
    def at(self, freq: ArrayLike) -> xr.Dataset:
        """Refer the τ and arrival times of a fit or a track to other frequencies, with errors.

        Parameters
        ----------
        freq : float or array_like
            The frequencies, in MHz.

        Returns
        -------
        xarray.Dataset
            `scattering_timescale`, `arrival_time` and `dispersed_arrival_time`. `arrival_time` lies
            on the dedispersed data's time axis, as a fit with that `ref_freq` would give it.
            `dispersed_arrival_time` adds the whole delay from `ref_freq`. A track also gives
            `scattering_excess`. A fit also gives each component's `burst_width` and `fwhm`; and,
            for gating, 99% of its fluence lies between `window_start` and `window_end`, on the same
            axis as `arrival_time`.

        Examples
        --------
        >>> import pulsemorph as pm
        >>> da = pm.simulate(nchan=16, dm=50, dm_coherent=50, scattering_timescale=0.004, seed=0)
        >>> fit = da.fitburst.fit(components=1)
        >>> round(fit.fitburst.at(400).scattering_timescale.item(), 2)
        0.02
        """
        if is_track(self._result):
            from pulsemorph.tracking.analysis.other_frequency import track_at

            return track_at(self._result, freq)
        from pulsemorph.fitting.analysis.derived import at_frequency

        return at_frequency(self._result, freq)

    @converts_units(bands="MHz")
    def eclipse(self, bands: int | ArrayLike | None = None) -> xr.Dataset:
        """Measure the eclipse of a binary pulsar, from the flux of all of a track's epochs.

        Parameters
        ----------
        bands : int or array_like, optional
            The sub-bands: their number, their edges in MHz, or a (low, high) range for each. The
            default is two or four, by S/N.

        Returns
        -------
        xarray.Dataset
            `ingress`, `egress` and `duration` at half the `depth`, in turns of `orbital_phase`; the
            same with the prefix `subband_`; `orbit_ingress` and `orbit_egress`; `duration_index`,
            the power of frequency as which the duration goes; and `cutoff_freq`.
            `ingress_dm_excess`, `ingress_column_density`, `ingress_scattering_excess` and those of
            the egress describe the nearest epochs. Each has its `_err`. Mini-eclipses lie along
            `dip`. `status` is "ok", "no eclipse", "uncertain", or says which edge was not
            observed; what could not be measured is NaN. The result has `summary`, `derived`,
            `plot` and `save`.

        Examples
        --------
        >>> import pulsemorph as pm
        >>> pulse = {"nchan": 8, "nbin": 64, "period": 0.5, "dm": 20, "snr": 40}
        >>> spectra = [pm.simulate(**pulse, seed=i) for i in range(6)]
        >>> table = pm.track(spectra, shape="gaussian", components=1)
        >>> table["orbital_phase"] = table.epoch / 6  # par= gives the true one
        >>> table.fitburst.eclipse().status.item()
        'no eclipse'
        """
        from pulsemorph.tracking.analysis.eclipse import eclipse

        return eclipse(self._result, bands)

    @converts_units()
    def binned(self, n: int) -> xr.Dataset:
        """Average a track in equal bins of orbital phase.

        Parameters
        ----------
        n : int
            The number of bins in one orbit.

        Returns
        -------
        xarray.Dataset
            Along `orbital_phase`: `n_epochs`, `n_detected`, and the mean flux, DM, τ, excesses and
            widths, with their errors. The flux includes the epochs that show no pulse. The result
            has `plot` and `save`.

        Examples
        --------
        >>> import pulsemorph as pm
        >>> spectra = [pm.simulate(nchan=16, nbin=64, period=0.5, dm=20, seed=i) for i in range(3)]
        >>> table = pm.track(spectra, shape="gaussian", components=1)
        >>> table["orbital_phase"] = table.epoch / 3  # par= gives the true one
        >>> table.fitburst.binned(2).n_epochs.values.tolist()
        [2, 1]
        """
        from pulsemorph.tracking.analysis.binning import binned

        return binned(self._result, n)

    def correlation(self) -> xr.DataArray:
        """Compute the correlation matrix of the fitted parameters.

        Returns
        -------
        xarray.DataArray
            The coefficients over (`cov_i`, `cov_j`), whose labels name the parameters.

        Examples
        --------
        >>> import pulsemorph as pm
        >>> da = pm.simulate(nchan=16, dm=50, dm_coherent=50, scattering_timescale=0.004, seed=0)
        >>> fit = da.fitburst.fit(components=1)
        >>> round(fit.fitburst.correlation().sel(cov_i="dm", cov_j="dm").item(), 6)
        1.0
        """
        from pulsemorph.fitting.analysis.derived import correlation

        return correlation(self._result)

    @refuses_unknown_keywords("Unknown plot option {}")
    def plot(
        self,
        x: str | None = None,
        *,
        y: Sequence[str] | str | None = None,
        kind: str | None = None,
        colour: str | None = None,
        save: str | os.PathLike[str] | None = None,
        title: str | None = None,
    ) -> Any:
        """Draw a track, an eclipse, a batch of fits, a scan, sub-bands, or a fit's correlations.

        Parameters
        ----------
        x : str, optional
            For a track or a batch, the variable to plot against, such as "orbital_phase" or "mjd".
            The default is the orbital phase, or else the date, or else the position.
        y : str or list of str, optional
            For a track or a batch, the variables to plot. The default is DM, τ, and flux or S/N.
        kind : {"series", "eclipse", "residuals", "shape"}, optional
            For a track: `y` against `x`, which is the default; the eclipse with its fit and the
            excess DM and τ; each profile less the shared shape; or that shape.
        colour : {"orbit", "band", "telescope", "none"}, optional
            What the colours of a track's epochs tell apart. The default is the telescope or the
            band, if there are several.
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
        >>> da = pm.simulate(nchan=16, dm=50, dm_coherent=50, scattering_timescale=0.004, seed=0)
        >>> fit = da.fitburst.fit(components=1)
        >>> figure = fit.fitburst.plot(title="Correlations")
        """
        from pulsemorph.plot.figures.dispatch import plot_result

        return plot_result(self._result, x, y=y, kind=kind, colour=colour, save=save, title=title)

    def explore(self, source: xr.DataArray | None = None) -> Any:
        """Make an app in which to click on a track's epochs and see their fits.

        Parameters
        ----------
        source : xarray.DataArray, optional
            The array that the track was made of, if it was not made of files.

        Returns
        -------
        panel.viewable.Viewable
            The app. A notebook displays it, and its `show()` opens it in a browser.

        Examples
        --------
        >>> import pulsemorph as pm
        >>> spectra = [pm.simulate(nchan=16, nbin=64, period=0.5, dm=20, seed=i) for i in range(3)]
        >>> table = pm.track(spectra, shape="gaussian", components=1)
        >>> app = table.fitburst.explore(spectra)
        """
        from pulsemorph.plot.apps.explorer import explore_track

        return explore_track(self._result, source)

    def template(self) -> xr.DataArray:
        """Give the pulse shape that a track's epochs share, or that of a fit to folded data.

        Returns
        -------
        xarray.DataArray
            The shape over (`freq`, `phase`). Another track can take it as `shape`.

        Examples
        --------
        >>> import pulsemorph as pm
        >>> spectra = [pm.simulate(nchan=16, nbin=64, period=0.5, dm=20, seed=i) for i in range(3)]
        >>> table = pm.track(spectra, shape="gaussian", components=1)
        >>> table.fitburst.template().dims
        ('freq', 'phase')
        """
        from pulsemorph.fitting.shape.arrays import template_of

        if is_track(self._result):
            from pulsemorph.tracking.results.tidying import tidied

            return template_of(tidied(self._result, "template()", ()))
        return template_of(self._result)

    @converts_units(bands="MHz")
    def save(self, path: str | os.PathLike[str], *, bands: int | ArrayLike | None = None) -> None:
        """Write the result to a file.

        Parameters
        ----------
        path : str or path
            The file. For a track, .csv gives every column, .ecsv a short table with units, .tim the
            TOAs, and .dmx the DMX lines of a par file. An eclipse or a binned track can be .ecsv.
            Any other name gives netCDF.
        bands : int or array_like, optional
            For a .tim file, write a TOA for each of these sub-bands, given as for `eclipse`. The
            default is one wideband TOA for each epoch.

        Examples
        --------
        >>> import tempfile
        >>> import pulsemorph as pm
        >>> da = pm.simulate(nchan=16, dm=50, dm_coherent=50, scattering_timescale=0.004, seed=0)
        >>> fit = da.fitburst.fit(components=1)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     fit.fitburst.save(f"{folder}/fit.nc")
        """
        result, suffix = self._result, Path(path).suffix.lower()
        if bands is not None and suffix != ".tim":
            raise ParameterError("bands= is for TOAs. Use a name that ends in .tim.")
        if is_track(result):
            from pulsemorph.tracking.results.export import save_result

            save_result(result, path, bands)
        elif suffix == ".ecsv" and (is_eclipse(result) or is_binned(result)):
            from pulsemorph.tracking.results.ecsv import write_binned_ecsv, write_eclipse_ecsv

            (write_eclipse_ecsv if is_eclipse(result) else write_binned_ecsv)(result, path)
        elif suffix in (".csv", ".ecsv", ".tim", ".dmx"):
            raise ParameterError(
                f"Only a track can be saved as {suffix}. Use a name that ends in .nc."
            )
        else:
            from pulsemorph.io.formats.netcdf import save

            save(result, path)
