"""`pulsemorph fit`."""

from collections import Counter
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from pulsemorph.cli.common.fitting import fitting_options
from pulsemorph.cli.common.messages import with_flags
from pulsemorph.cli.common.reading import reading_options

if TYPE_CHECKING:
    from pulsemorph.cli.common.one_fit import FitJob

_RESULTS = ".fit.nc", ".polarimetry.nc", ".structure.nc"
_EPOCHS_PER_FIT = 10  # about how many of a track's epochs take as long as one file's fit


@click.command()
@click.argument("files", nargs=-1, required=True, type=click.Path())
@click.option(
    "-o",
    "--output",
    type=click.Path(path_type=Path),
    default=".",
    help="A folder; or a name that ends in .nc, or in .csv for a table.  [default: this folder]",
)
@click.option("--plot/--no-plot", default=None, help="Write the figure.  [default: for one file]")
@click.option("--report", is_flag=True, help="Also write a self-contained HTML report.")
@click.option("--models", is_flag=True, help="List every model that was tried.")
@click.option(
    "--shape",
    default="gaussian",
    help="gaussian, template, or a template's file.  [default: gaussian]",
)
@click.option(
    "--stored-guess", is_flag=True, help="Start from the fit that a catalogue file holds."
)
@click.option("--structure-dm", is_flag=True, help="Also find the DM that makes a burst sharpest.")
@click.option("--dm-range", type=(float, float), metavar="LOW HIGH", help="For --structure-dm.")
@click.option("--rm-range", type=(float, float), metavar="LOW HIGH", help="For --stokes (rad/m2).")
@click.option(
    "--scheduler",
    "where",
    default="auto",
    metavar="ADDRESS",
    help="For many files: a dask cluster's address, or threads, processes or synchronous.",
)
@click.option("--workers", type=click.IntRange(1), help="For many files.  [default: all cores]")
@fitting_options
@reading_options
def command(
    files: tuple[str, ...],
    output: Path,
    plot: bool | None,
    report: bool,
    models: bool,
    shape: str,
    stored_guess: bool,
    structure_dm: bool,
    dm_range: tuple[float, float] | None,
    rm_range: tuple[float, float] | None,
    where: str,
    workers: int | None,
    masking: dict[str, Any],
    settings: dict[str, Any],
    reading: dict[str, Any],
) -> None:
    """Fit one file, or many into one table.

    One file's result is printed, and saved with a figure. FILES may also be several paths, folders,
    quoted globs or @list.txt. Each is then fitted by itself and saved, and gets a row in fits.csv.
    """
    from pulsemorph.cli.common.one_fit import Analyses, FitJob
    from pulsemorph.io.preparing import Masking
    from pulsemorph.io.text.paths import expand_paths, names_several

    if stored_guess and "guess" in settings:
        raise click.UsageError("Give --stored-guess or a guess of your own, not both.")
    if dm_range and not structure_dm:
        raise click.UsageError("--dm-range is for --structure-dm. For the fit, use --bounds dm=.")
    if rm_range and not reading.get("stokes"):
        raise click.UsageError("--rm-range needs --stokes.")
    many = len(files) > 1 or names_several(files[0]) or output.suffix == ".csv"
    plot = not many if plot is None else plot
    settings = settings | {"shape": shape}
    job = FitJob(
        reading,
        Masking.of(**masking),
        settings,
        stored_guess,
        plot,
        report,
        Analyses(structure_dm, dm_range, rm_range),
    )
    if not many:
        _fit_one(job, files[0], output, models)
    elif output.suffix == ".nc":
        raise click.UsageError("For many files, --output is a folder or a name that ends in .csv.")
    else:
        table = output if output.suffix == ".csv" else output / "fits.csv"
        _fit_many(job, expand_paths(files), table, where, workers)


def _fit_one(job: "FitJob", file: str, output: Path, models: bool) -> None:
    result = output if output.suffix == ".nc" else output / f"{Path(file).stem}.fit.nc"
    if result.resolve() == Path(file).resolve():
        raise click.UsageError(f"The result would replace {file}. Choose another --output.")
    da = job.read(file)
    for line in (da.attrs.get("masked") or "no further channels").splitlines():
        click.echo(f"masked: {line}")
    fit = job.fit(da)
    click.echo(with_flags(fit.fitburst.summary(models=models)) + "\n")
    further = job.analyses.of(da, fit)
    for each in further.values():
        click.echo(with_flags(each.fitburst.summary()) + "\n")
    for path in job.write(da, fit, further, result):
        click.echo(f"wrote {path}")


def _fit_many(
    job: "FitJob", paths: list[Path], table: Path, where: str, workers: int | None
) -> None:
    from pulsemorph.cli.common.many_fits import fit_many
    from pulsemorph.cli.common.scheduling import scheduler

    # A folder that was fitted before holds its own results.
    paths = [path for path in paths if not path.name.endswith(_RESULTS)] or paths
    counts: Counter[str] = Counter()
    with (
        scheduler(where, workers, _EPOCHS_PER_FIT * len(paths)),
        closing(fit_many(job, paths, table)) as rows,
    ):
        for row in rows:
            counts[row["status"].partition(":")[0]] += 1
            found = f"   S/N {row['snr']:.1f}   DM {row['dm']:.6g}" if row["status"] == "ok" else ""
            status = row["status"].replace(f"{row['file']}: ", "")
            click.echo(f"{row['file']}: {status}{found}")
    click.echo(f"\n{', '.join(f'{count} {kind}' for kind, count in counts.most_common())}")
    click.echo(f"wrote {table}")
    if counts["failed"] == len(paths):
        raise click.exceptions.Exit(1)
