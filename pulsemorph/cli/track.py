"""`pulsemorph track`."""

import re
from pathlib import Path
from typing import Any

import click

from pulsemorph.cli.common.fitting import fitting_options
from pulsemorph.cli.common.messages import with_flags
from pulsemorph.cli.common.reading import reading_options


@click.command()
@click.argument("files", nargs=-1, required=True, type=click.Path())
@click.option(
    "-o",
    "--output",
    type=click.Path(file_okay=False, path_type=Path),
    default="track",
    help="The folder for the results; a rerun replaces them, and reuses the fits of unchanged "
    "files.  [default: track]",
)
@click.option(
    "--shape",
    default="auto",
    metavar="KIND|FILE",
    help="auto, template, gaussian or free; or a template, a fit or a track.  [default: auto]",
)
@click.option(
    "--learn-from",
    multiple=True,
    metavar="FILES|MJD:MJD",
    help="The epochs that may teach the shape.",
)
@click.option("--exclude", multiple=True, metavar="FILES|MJD:MJD", help="Epochs to leave out.")
@click.option("--overwrite", is_flag=True, help="Replace the results of another pulsar.")
@click.option("--subints", is_flag=True, help="Make each sub-integration an epoch.")
@click.option(
    "--integration",
    metavar="SECONDS|auto",
    help="Sum sub-integrations into epochs of this length, or of a usable S/N.",
)
@click.option("--join-bands", is_flag=True, help="Make one epoch of bands observed at once.")
@click.option(
    "--phase",
    type=click.Choice(["free", "connected"]),
    default="free",
    help="connected trusts the folding ephemeris, for a more precise DM.  [default: free]",
)
@click.option(
    "--scheduler",
    "where",
    default="auto",
    metavar="ADDRESS",
    help="A dask cluster's address, or threads, processes or synchronous.",
)
@click.option("--workers", type=click.IntRange(1), help="Local workers.  [default: all cores]")
@click.option("--against", type=click.Choice(["orbital_phase", "mjd"]), help="The figure's x axis.")
@click.option(
    "--colour",
    type=click.Choice(["orbit", "band", "telescope", "none"]),
    help="What the figures' colours tell apart.  [default: telescopes or bands, if several]",
)
@click.option(
    "--bands",
    metavar="N|MHZ,MHZ,...",
    help="The number or the edges of the sub-bands, for the eclipse and for subbands.tim.",
)
@click.option(
    "--pulsar-mass",
    type=click.FloatRange(0, 100, min_open=True),
    default=1.4,
    show_default=True,
    help="In solar masses, for the sizes that are derived from an eclipse.",
)
@click.option(
    "--inclination",
    type=click.FloatRange(0, 180, min_open=True, max_open=True),
    default=90.0,
    show_default=True,
    help="Of the orbit, in degrees, for the same.",
)
@click.option("--report", is_flag=True, help="Also write a self-contained HTML report.")
@fitting_options
@reading_options
def command(
    files: tuple[str, ...],
    output: Path,
    shape: str,
    learn_from: tuple[str, ...],
    exclude: tuple[str, ...],
    overwrite: bool,
    subints: bool,
    integration: str | None,
    join_bands: bool,
    phase: str,
    where: str,
    workers: int | None,
    against: str | None,
    colour: str | None,
    bands: str | None,
    pulsar_mass: float,
    inclination: float,
    report: bool,
    masking: dict[str, Any],
    settings: dict[str, Any],
    reading: dict[str, Any],
) -> None:
    """Track DM and scattering over many archives.

    FILES are paths, folders, quoted globs or @list.txt. Writes the track as track.nc, .csv, .ecsv,
    .tim, .dmx and .png; TOAs of sub-bands as subbands.tim; the changes of shape as residuals.png;
    and, for a binary, eclipse.ecsv, .png and .pdf.
    """
    from pulsemorph.cli.common.scheduling import scheduler
    from pulsemorph.io.text.paths import expand_paths
    from pulsemorph.tracking.execution.folder import in_use

    paths, seconds, chosen_bands = expand_paths(files), _seconds(integration), _bands(bands)
    with in_use(output), scheduler(where, workers, len(paths)):
        again = (output / "track.nc").exists()
        # Only now, so that the workers make these slow imports at the same time.
        from pulsemorph.cli.common.products import (
            advice_on_integration,
            advice_on_orbit,
            eclipse_of,
            write_products,
        )
        from pulsemorph.tracking.track import track

        table = track(
            paths,
            reading.pop("par", None),
            shape=shape,
            learn_from=_epochs_named(learn_from),
            exclude=_epochs_named(exclude),
            output=output,
            overwrite=overwrite,
            subints=subints,
            integration=seconds,
            join_bands=join_bands,
            phase=phase,
            reading=reading,
            progress=True,
            **masking,
            **settings,
        )
        eclipse = eclipse_of(table, chosen_bands, pulsar_mass, inclination)
        written, removed = write_products(
            table, eclipse, output, chosen_bands, against, colour, report, again
        )
    click.echo(f"wrote {', '.join(written)} in {output}")
    if removed:
        click.echo(f"removed {', '.join(removed)} of the earlier run, which this track lacks")
    for advice in filter(None, (advice_on_integration(table), advice_on_orbit(table, paths))):
        click.echo(f"Warning: {advice}", err=True)
    if eclipse is not None:
        click.echo(with_flags(eclipse.fitburst.summary()))
    click.echo(with_flags(table.fitburst.summary()))
    if not table["chi2"].count():
        raise click.exceptions.Exit(1)


def _seconds(text: str | None) -> float | str | None:
    if text in (None, "auto"):
        return text
    try:
        return float(str(text))
    except ValueError:
        raise click.BadParameter(
            f"{text!r} is neither a number of seconds nor auto.", param_hint="--integration"
        ) from None


def _epochs_named(items: tuple[str, ...]) -> list[Any] | None:
    """FIRST:LAST is a range of MJD, either end of which may be left open."""
    named: list[Any] = []
    for item in items:
        dates = re.fullmatch(r"([\d.]*\d\.?)?:([\d.]*\d\.?)?", item)
        try:
            named.append([end and float(end) for end in dates.groups()] if dates else item)
        except ValueError:
            raise click.BadParameter(
                f"{item!r} is not a range of MJD such as 59000:59300."
            ) from None
    return named or None


def _bands(text: str | None) -> int | list[float] | None:
    if text is None:
        return None
    try:
        bands = [float(edge) for edge in text.split(",")] if "," in text else int(text)
    except ValueError:
        bands = 0
    if isinstance(bands, int) and bands < 1:
        raise click.BadParameter(
            f"{text!r} is neither a number of bands nor edges such as 400,600,800.",
            param_hint="--bands",
        )
    return bands
