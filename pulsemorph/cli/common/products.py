"""The tables, figures and report that `pulsemorph track` makes of a finished track."""

import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import xarray as xr

from pulsemorph.errors import PulsemorphError, PulsemorphWarning
from pulsemorph.io.text.par import read_par
from pulsemorph.plot.backends.export import save_figure
from pulsemorph.plot.figures.dispatch import result_figure
from pulsemorph.spectra.contract import SECONDS_PER_DAY
from pulsemorph.tracking.analysis.eclipse_result.derived import has_axis
from pulsemorph.tracking.execution.processes import local_pool

_ECLIPSE_FIGURES = "eclipse.png", "eclipse.pdf"
_OPTIONAL = "track.dmx", "subbands.tim", "track.png", "residuals.png", "eclipse.ecsv"
_DEFAULT_BANDS = 4
_LONGEST_EPOCH = 0.02  # of the orbit


def eclipse_of(
    track: xr.Dataset, bands: Any, pulsar_mass: float, inclination: float
) -> xr.Dataset | None:
    """With what is derived from it. None unless epochs of a binary pulsar were fitted."""
    if "orbital_phase" not in track or not (track["orbital_phase"] + track["chi2"]).count():
        return None
    eclipse: xr.Dataset = track.fitburst.eclipse(bands)
    if has_axis(eclipse):
        eclipse = eclipse.assign(eclipse.fitburst.derived(pulsar_mass, inclination))
    return eclipse


def advice_on_integration(track: xr.Dataset) -> str | None:
    """What to do if whole files are too long to resolve an orbit."""
    if "duration" not in track or "orbital_period" not in track.attrs or track["subint"].max() >= 0:
        return None
    share = float(track["duration"].max()) / SECONDS_PER_DAY / track.attrs["orbital_period"]
    if not share > _LONGEST_EPOCH:
        return None
    return (
        f"A file covers {share:.0%} of the orbit and was summed into one epoch. To follow the "
        "orbit, add --subints, or --integration auto if the pulsar is faint."
    )


def advice_on_orbit(track: xr.Dataset, paths: Sequence[Path]) -> str | None:
    """What to do if the track has no orbit, but a par file with one lies beside the archives."""
    if "orbital_phase" in track or not track["mjd"].count():
        return None
    for folder in dict.fromkeys(Path(path).parent for path in paths):
        for par in sorted(folder.glob("*.par")):
            with suppress(PulsemorphError):
                if "BINARY" in read_par(par):
                    return (
                        "The orbit is not known, so no eclipse was sought. If this is the "
                        f"pulsar's par file, add --par {par}."
                    )
    return None


def write_products(
    track: xr.Dataset,
    eclipse: xr.Dataset | None,
    folder: Path,
    bands: Any,
    against: str | None,
    colour: str | None,
    report: bool,
    again: bool,
) -> tuple[list[str], list[str]]:
    """Returns the names of the files that now hold the results, and of those that were removed.

    `again` says that the folder held a track before this one.
    """

    pool, drawing = local_pool(), list[Future[None]]()

    def figure(result: xr.Dataset, x: str | None = None, kind: str | None = None) -> Any:
        save = partial(save_figure, result_figure(result, x, kind=kind, colour=colour))
        return (lambda path: drawing.append(pool.submit(save, path))) if pool else save

    def write_report(path: Path) -> None:
        from pulsemorph.plot.report import write_track_report

        write_track_report(track, path, eclipse, colour)

    writers: dict[str, Callable[[Path], None] | None] = dict.fromkeys(_OPTIONAL + _ECLIPSE_FIGURES)
    if track["chi2"].count():
        writers["track.png"] = figure(track, against)
    if (track["mjd"] + track["dm_err"]).count():
        writers["track.dmx"] = partial(_save_quietly, track, None)
    if "subband_delay" in track and track["toa_mjd"].count():
        most = int(track["subband_freq"].count("subband").max())
        writers["subbands.tim"] = partial(_save_quietly, track, bands or min(_DEFAULT_BANDS, most))
    if "profile_residual" in track:
        writers["residuals.png"] = figure(track, against, "residuals")
    if eclipse is not None:
        writers["eclipse.ecsv"] = eclipse.fitburst.save
        writers |= dict.fromkeys(_ECLIPSE_FIGURES, figure(eclipse))
    if report or (folder / "track.html").exists():
        writers["track.html"] = write_report if track["chi2"].count() else None
    removed = []
    for name, write in writers.items():
        if write is not None:
            write(folder / name)
        elif again and (folder / name).exists():
            # What an earlier run made must not stay beside a result that contradicts it.
            (folder / name).unlink()
            removed.append(name)
    track.fitburst.save(folder / "track.tim")
    for each in drawing:
        each.result()
    made = (name for name, write in writers.items() if write is not None)
    return ["track.nc", "track.csv", "track.ecsv", "track.tim", *made], removed


def _save_quietly(track: xr.Dataset, bands: Any, path: Path) -> None:
    with warnings.catch_warnings():
        # The summary, and writing track.tim, give the same warnings.
        warnings.simplefilter("ignore", PulsemorphWarning)
        track.fitburst.save(path, bands=bands)
