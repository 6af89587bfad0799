"""`pulsemorph track`."""

from pathlib import Path
from typing import Any

import click

from pulsemorph.cli._fitting import fitting_options
from pulsemorph.cli._messages import with_flags
from pulsemorph.cli._reading import reading_options


@click.command()
@click.argument("files", nargs=-1, required=True, type=click.Path())
@click.option(
    "-o",
    "--output",
    type=click.Path(file_okay=False, path_type=Path),
    default="track",
    help="The folder for the results; a rerun takes up from it.  [default: track]",
)
@click.option(
    "--shape", default="auto", metavar="auto|free|FIT.nc", help="The epochs' pulse shape."
)
@click.option("--subints", is_flag=True, help="Make each sub-integration an epoch.")
@click.option(
    "--scheduler",
    "where",
    default="auto",
    metavar="ADDRESS",
    help="A dask cluster's address, or threads, processes or synchronous.",
)
@click.option("--workers", type=click.IntRange(1), help="Local workers.  [default: all cores]")
@click.option("--against", type=click.Choice(["orbital_phase", "mjd"]), help="The figure's x axis.")
@click.option("--report", is_flag=True, help="Also write a self-contained HTML report.")
@fitting_options
@reading_options
def command(
    files: tuple[str, ...],
    output: Path,
    shape: str,
    subints: bool,
    where: str,
    workers: int | None,
    against: str | None,
    report: bool,
    masking: dict[str, Any],
    settings: dict[str, Any],
    reading: dict[str, Any],
) -> None:
    """Track DM and scattering over many archives.

    FILES are paths, folders, quoted globs or @list.txt. Writes track.nc, track.csv, track.tim
    and track.png.
    """
    from pulsemorph.cli._scheduling import scheduler
    from pulsemorph.io.netcdf import load_dataset
    from pulsemorph.io.paths import expand_paths
    from pulsemorph.tracking.run import track

    paths = expand_paths(files)
    with scheduler(where, workers, len(paths)):
        table = track(
            paths,
            reading.pop("par", None),
            shape=shape if shape in ("auto", "free") else load_dataset(shape),
            output=output,
            subints=subints,
            reading=reading,
            progress=True,
            **masking,
            **settings,
        )
    written = ["track.nc", "track.csv", "track.tim"]
    table.fitburst.save(output / "track.tim")
    nothing_read = not table["chi2"].count()
    if not nothing_read:
        table.fitburst.plot(against, save=output / "track.png")
        written.append("track.png")
    if (report or (output / "track.html").exists()) and not nothing_read:
        from pulsemorph.plot.report import write_track_report

        write_track_report(table, output / "track.html")
        written.append("track.html")
    click.echo(f"wrote {', '.join(written)} in {output}")
    click.echo(with_flags(table.fitburst.summary()))
    if nothing_read:
        raise click.exceptions.Exit(1)
