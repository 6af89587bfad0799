"""`track()`: DM and scattering over many epochs."""

import json
import numbers
import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pulsemorph._version import __version__
from pulsemorph.arguments import refuses_unknown_keywords
from pulsemorph.errors import ParameterError, PulsemorphWarning
from pulsemorph.fitting.results.assemble import provenance
from pulsemorph.io.opening import in_reading_units
from pulsemorph.io.preparing import Masking
from pulsemorph.io.text.par import read_par
from pulsemorph.model.grid import parse_choice
from pulsemorph.spectra.stokes import stokes_i
from pulsemorph.tracking.epochs.changing import with_dm_changes
from pulsemorph.tracking.epochs.duplicates import find_duplicates
from pulsemorph.tracking.epochs.fitter import EpochFitter, Row, labels
from pulsemorph.tracking.epochs.identity import (
    Identity,
    calibrator_reason,
    majority,
    par_mismatches,
)
from pulsemorph.tracking.epochs.screens import behind_a_screen
from pulsemorph.tracking.epochs.smearing import with_tested_smearing
from pulsemorph.tracking.execution.folder import claim, in_use
from pulsemorph.tracking.execution.passes import Passes
from pulsemorph.tracking.execution.processes import suitable_scheduler
from pulsemorph.tracking.execution.selection import select
from pulsemorph.tracking.execution.sources import Epoch, evenly, list_epochs
from pulsemorph.tracking.execution.store import Store, digest
from pulsemorph.tracking.polarised.measuring import refuse_unpolarised, with_polarisation
from pulsemorph.tracking.results.export import save_result
from pulsemorph.tracking.results.table import build_table, own_ephemeris, with_labels
from pulsemorph.tracking.settings import Settings
from pulsemorph.tracking.shape.brightness import usable_integration
from pulsemorph.tracking.shape.choice import ChosenShape, choose_shape
from pulsemorph.tracking.timing.connection import predictions
from pulsemorph.tracking.timing.orbit import Ephemeris
from pulsemorph.units import converts_units

_HEADERS_SAMPLED = 32
_LABELS = ("mjd", "period", "source", "telescope", "centre_freq")


@refuses_unknown_keywords("Unknown fit option {}")
@converts_units(
    source=None,
    shape=None,
    mask="MHz",
    ref_freq="MHz",
    integration="s",
    learn_from="d",
    exclude="d",
)
def track(
    source: Any,
    par: str | os.PathLike[str] | None = None,
    *,
    shape: xr.Dataset | xr.DataArray | str | os.PathLike[str] = "auto",
    learn_from: Any = None,
    exclude: Any = None,
    stokes: bool = False,
    noise_model: str = "auto",
    output: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    subints: bool = False,
    integration: float | str | None = None,
    join_bands: bool = False,
    phase: str = "free",
    clean: bool = True,
    mask: ArrayLike | None = None,
    channels: ArrayLike | None = None,
    reading: Mapping[str, Any] | None = None,
    progress: bool = False,
    components: int | str = "auto",
    scattering: bool | str | None = None,
    spectrum: str = "auto",
    baseline: bool = True,
    upsample: tuple[int, int] | str = "auto",
    wrap: str = "exact",
    guess: xr.Dataset | Mapping[str, Any] | str | os.PathLike[str] | None = None,
    fix: Mapping[str, Any] | None = None,
    bounds: Mapping[str, Any] | None = None,
    free: Iterable[str] | str = (),
    weighted: bool = True,
    ref_freq: float | None = None,
    screen: str = "thin",
) -> xr.Dataset:
    """Fit every epoch of one pulsar.

    Each epoch is one task on the active dask scheduler. One that cannot be read or fitted gets a
    "failed: why" row, and does not stop the others. The arguments from `components` on are those of
    `da.fitburst.fit`.

    Parameters
    ----------
    source : str, path, xarray.DataArray or list
        Paths, a folder, a glob, "@list.txt", an array with a dimension of epochs, or a list of
        spectra.
    par : str or path, optional
        A par file, for the orbit. The default is the ephemeris in the latest archive.
    shape : str, path, xarray.Dataset or xarray.DataArray, default "auto"
        "template" learns a free-form shape from the epochs, and "gaussian" learns Gaussians. "auto"
        takes the template unless Gaussians describe the pulse to the noise. A template, a fit, a
        track, or the path of one, supplies the shape. "free" fits each epoch's own Gaussians.
    learn_from : str, path, list or (float, float), optional
        The epochs from which the shape may be learned: files, or an MJD range (first, last).
    exclude : str, path, list or (float, float), optional
        The epochs to leave out, in the same form.
    stokes : bool, default False
        Whether to measure each epoch's RM and polarised fractions too, from I, Q, U and V.
    noise_model : {"auto", "white"}, default "auto"
        "auto" measures red noise, undispersed interference and jitter, and weights by them. "white"
        does not.
    output : str or path, optional
        A folder for track.nc, track.csv and track.ecsv. Each epoch is saved there when it is done,
        and a later run fits only what is missing or has changed.
    overwrite : bool, default False
        Allow the results of another pulsar in `output` to be replaced.
    subints : bool, default False
        Make each sub-integration an epoch.
    integration : float or "auto", optional
        Make each epoch a sum of consecutive sub-integrations, this many seconds long. "auto" sums
        as many as give a S/N of about 15. It implies `subints`.
    join_bands : bool, default False
        Make one epoch of the spectra that one telescope took at once in different bands. That
        measures DM far better, if the bands share a clock.
    phase : {"free", "connected"}, default "free"
        "connected" trusts the ephemeris with which the data were folded, and measures DM from the
        pulse's whole delay. That is several times more precise than the sweep across the band.
    clean : bool, default True
        Find and mask interference.
    mask : array_like, optional
        One or several (low, high) ranges to mask, in MHz.
    channels : array_like of int, optional
        The indices of channels to mask.
    reading : dict, optional
        Options of `open_spectrum`, given to each file whose format has a use for them.
    progress : bool, default False
        Show a progress bar.
    components : int or "auto", default "auto"
        The number of Gaussian components. "auto" adds them while the data call for them.
    scattering : bool or "auto", optional
        Whether to fit τ. If not given, it is fitted in every epoch, unless `fix` or `bounds`
        implies otherwise. "auto" keeps τ only where it is significant, which can make the DM jump
        between epochs.
    spectrum : {"auto", "rpl", "gain", "per-channel"}, default "auto"
        "rpl" is a running power law, "gain" is one free gain for each channel, and "per-channel" is
        a free amplitude for each channel and component. "auto" chooses between "rpl" and "gain".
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
        "dm_index" and "scattering_index" are fitted only if they are named here.
    weighted : bool, default True
        False gives every channel the same weight.
    ref_freq : float, optional
        The frequency to which the parameters refer, in MHz. The default is the guess's, or else the
        median band centre.
    screen : {"thin", "thick", "uniform", "anisotropic", "auto"}, default "thin"
        The shape of the scattering tail, for all epochs. It is tested on the most scattered ones.
        If another fits them better, "auto" takes that, and otherwise the summary warns.
        With "auto", the errors also span the screens that the data cannot rule out.

    Returns
    -------
    xarray.Dataset
        A table along `epoch`, sorted by time.

    Examples
    --------
    >>> import pulsemorph as pm
    >>> spectra = [pm.simulate(nchan=16, nbin=64, period=0.5, dm=20, seed=i) for i in range(3)]
    >>> table = pm.track(spectra, shape="gaussian", components=1)
    >>> table.status.values.tolist()
    ['ok', 'ok', 'ok']
    >>> table.dm.values.round().tolist()
    [20.0, 20.0, 20.0]
    """
    fit: dict[str, Any] = {
        "components": components,
        "spectrum": spectrum,
        "baseline": baseline,
        "upsample": upsample,
        "wrap": wrap,
        "guess": guess,
        "fix": fix,
        "bounds": bounds,
        "free": free,
        "weighted": weighted,
        "ref_freq": ref_freq,
        "screen": screen,
        "noise_model": noise_model,
    }
    if scattering is not None:
        fit["scattering"] = scattering
    parameters = None if par is None else read_par(par)
    ephemeris = None if parameters is None else Ephemeris.from_par(parameters)
    reading = {"par": par, **in_reading_units(reading or {})}
    reading = {k: os.fspath(v) if k == "par" else v for k, v in reading.items() if v is not None}
    stokes = bool(reading.pop("stokes", False)) or parse_choice("stokes", stokes, (False, True))
    settings = Settings.of(fit, Masking.of(clean, mask, channels), reading)
    settings = replace(settings, join_bands=parse_choice("join_bands", join_bands, (False, True)))
    if join_bands and stokes:
        raise ParameterError("Only total intensity is joined. Leave out join_bands=True.")
    connected = parse_choice("phase", phase, ("free", "connected")) == "connected"
    if connected:
        _check_for_connection(shape, settings)
    if settings.options.screen is None and isinstance(shape, str) and shape == "free":
        raise ParameterError(
            'screen="auto" needs a shared shape. With shape="free", name a screen.'
        )
    epochs, settings = _epochs_of(source, subints, integration, settings)
    if join_bands and not any(epoch.partners for epoch in epochs):
        message = (
            "join_bands=True has joined nothing. It needs folded spectra with dates, which one "
            "telescope took at the same time in bands that do not overlap."
        )
        warnings.warn(message, PulsemorphWarning, stacklevel=4)
    excluded = set() if exclude is None else select("exclude", exclude, epochs, settings)
    wanted = allowed = [epoch for epoch in epochs if epoch.index not in excluded]
    if learn_from is not None:
        named = select("learn_from", learn_from, epochs, settings)
        if not (allowed := [epoch for epoch in wanted if epoch.index in named]):
            raise ParameterError("learn_from leaves no epoch to teach the shape. Name some.")
    if stokes:
        refuse_unpolarised(wanted, settings)
    pulsar, outlines = _identify(wanted, settings, par, parameters)
    folder = None if output is None else Path(output)
    with in_use(folder):
        store = Store(folder and folder / "epochs")
        if folder is not None:
            claim(folder, store, pulsar, overwrite)
        with suitable_scheduler(len(wanted)):
            settings = with_tested_smearing(allowed, settings)
            teaching = "" if learn_from is None else digest(*(epoch.name for epoch in allowed))

            def fitted(learning: Settings, settings: Settings) -> tuple[Passes, list[Row]]:
                chosen = choose_shape(shape, allowed, outlines, pulsar, learning, store, teaching)
                settings = settings.at(chosen.ref_freq)
                described = _described(settings, chosen) | {"settings": __version__}
                stamp = digest(settings.stamp(), json.dumps(described))
                passes = Passes(wanted, EpochFitter(settings, chosen), store, stamp, progress)
                rows = _screened(epochs, passes.first(), pulsar, settings)
                return passes, with_dm_changes(rows, passes)

            passes, rows, screens = behind_a_screen(fitted, settings, store)
            settings, chosen = passes.fitter.settings, passes.fitter.chosen
            shared = chosen.shape
            ephemeris = ephemeris or own_ephemeris(epochs, rows)
            expected = predictions(epochs, rows, shared, settings.constant, ephemeris, connected)
            revised = passes.second(expected)
        for epoch, row in zip(epochs, rows, strict=True):
            row |= {"phase_connected": False} if connected else {}
            row |= revised.get(epoch.index, {}) | {"taught_shape": epoch.index in chosen.teachers}
            row |= screens.widened(row, shared)
        table = build_table(epochs, rows, shared, chosen.ref_freq, ephemeris)
        if stokes:
            with suitable_scheduler(len(wanted)):
                table = with_polarisation(table, passes, allowed, shape)
        table.attrs |= provenance(settings.options) | _described(settings, chosen)
        table.attrs |= {"better_screen": screens.better} if screens.better else {}
        table.attrs |= _circumstances(outlines, parameters, ephemeris)
        if isinstance(source, xr.DataArray):
            table = with_labels(table, stokes_i(source), epochs)
        if folder is not None:
            for name in ("track.nc", "track.csv", "track.ecsv"):
                save_result(table, folder / name)
    return table


def _described(settings: Settings, chosen: ChosenShape) -> dict[str, Any]:
    """The attributes from which an epoch can be fitted again."""
    shape = chosen.shape
    return {
        "settings": settings.to_json(),
        "shape": json.dumps(shape and shape.gaussians.to_dict()),
        "shared_shape": json.dumps(shape and shape.to_dict()),
        "search_only": int(chosen.search_only),
    }


def _circumstances(
    outlines: Sequence[xr.DataArray], par: dict[str, str] | None, ephemeris: Ephemeris | None
) -> dict[str, Any]:
    """The attributes that say what is known of the band and of the pulsar."""
    attrs: dict[str, Any] = {}
    if ends := [float(end) for da in outlines for end in (da["freq"].min(), da["freq"].max())]:
        attrs["band"] = json.dumps([min(ends), max(ends)])
    if par and np.isfinite(par_dm := _number(par.get("DM", ""))):
        attrs["par_dm"] = par_dm
    return attrs | (ephemeris.attrs(given=par is not None) if ephemeris else {})


def _number(text: str) -> float:
    """A par file's value, whose exponent may be written as in Fortran."""
    try:
        return float(text.upper().replace("D", "E"))
    except ValueError:
        return np.nan


def _check_for_connection(shape: Any, settings: Settings) -> None:
    options = settings.options
    if (isinstance(shape, str) and shape == "free") or options.kernel_options:
        raise ParameterError(
            'phase="connected" needs a shared shape that is fitted in harmonics. Leave out '
            f"{', '.join(options.kernel_options) or 'shape='}."
        )
    if "dm" in options.fix or "dm_index" in {*options.fix, *options.free}:
        raise ParameterError(
            'phase="connected" measures DM with the cold plasma law. Do not fix dm, and leave '
            "dm_index alone."
        )


def _epochs_of(
    source: Any, subints: bool, integration: Any, settings: Settings
) -> tuple[list[Epoch], Settings]:
    """The epochs, and the settings with the integration that they were made for."""
    if integration is None:
        return list_epochs(source, subints, settings), settings
    if isinstance(integration, str) and integration == "auto":
        integration = usable_integration(list_epochs(source, True, settings), settings)
    elif isinstance(integration, bool) or not (
        isinstance(integration, numbers.Real) and 0 < float(integration) < np.inf
    ):
        raise ParameterError(
            f'integration must be a positive number of seconds or "auto", not {integration!r}.'
        )
    settings = replace(settings, integration=integration and float(integration))
    return list_epochs(source, True, settings), settings


def _identify(
    epochs: Sequence[Epoch], settings: Settings, par: Any, parameters: dict[str, str] | None
) -> tuple[Identity, list[xr.DataArray]]:
    """The pulsar that most of a sample of the headers name, and those of them that do."""
    firsts = list({epoch.file or epoch.index: epoch for epoch in reversed(epochs)}.values())[::-1]
    outlines = []
    for sample in evenly(firsts, _HEADERS_SAMPLED), firsts:
        headers = (epoch.outline(settings) for epoch in sample)
        if outlines := [da for da in headers if da is not None and not calibrator_reason(da)]:
            break
    pulsar = majority(list(map(Identity.of, outlines)), parameters)
    outlines = [da for da in outlines if not pulsar.differs_from(Identity.of(da))]
    if parameters and outlines:
        mjd = float(outlines[0].coords.get("mjd", np.nan))
        if mismatches := par_mismatches(parameters, pulsar, mjd):
            message = f"{par} does not fit the data: {'; '.join(mismatches)}. Is it the right file?"
            warnings.warn(message, PulsemorphWarning, stacklevel=5)
    return pulsar, outlines


def _screened(
    epochs: Sequence[Epoch], fitted: dict[int, Row], pulsar: Identity, settings: Settings
) -> list[Row]:
    """A row for each epoch. Those that do not belong keep their labels and say why."""

    def left_out(row: Row, why: str) -> Row:
        return {name: row[name] for name in _LABELS if name in row} | {"status": f"left out: {why}"}

    rows = []
    for epoch in epochs:
        if (row := fitted.get(epoch.index)) is None:
            outline = epoch.outline(settings)
            row = left_out({} if outline is None else labels(outline), "excluded by request")
        own = Identity(row.get("source", ""), row.get("period", np.nan))
        if not row["status"].startswith("left out") and pulsar.differs_from(own):
            row = left_out(row, f"another pulsar ({own}; the track is of {pulsar})")
        rows.append(row)
    for index, first in find_duplicates([row.get("_signature") for row in rows]).items():
        rows[index] = left_out(rows[index], f"a duplicate of {epochs[first].label}")
    return rows
