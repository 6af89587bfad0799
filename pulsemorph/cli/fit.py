"""`pulsemorph fit`."""

from pathlib import Path
from typing import Any

import click

from pulsemorph.cli.common.fitting import fitting_options
from pulsemorph.cli.common.messages import with_flags
from pulsemorph.cli.common.reading import reading_options


@click.command()
@click.argument("file", type=click.Path())
@click.option(
    "-o",
    "--output",
    type=click.Path(path_type=Path),
    default=".",
    help="A folder, or a name that ends in .nc.  [default: this folder]",
)
@click.option("--plot/--no-plot", default=True, help="Write the figure.  [default: plot]")
@click.option("--report", is_flag=True, help="Also write a self-contained HTML report.")
@click.option("--models", is_flag=True, help="List every model that was tried.")
@click.option(
    "--shape",
    default="gaussian",
    help="gaussian, template, or a template's file.  [default: gaussian]",
)
@fitting_options
@reading_options
def command(
    file: str,
    output: Path,
    plot: bool,
    report: bool,
    models: bool,
    shape: str,
    masking: dict[str, Any],
    settings: dict[str, Any],
    reading: dict[str, Any],
) -> None:
    """Fit one file; print the result, and save it with a figure."""
    from pulsemorph.io.preparing import Masking, open_masked

    result = output if output.suffix == ".nc" else output / f"{Path(file).stem}.fit.nc"
    if result.resolve() == Path(file).resolve():
        raise click.UsageError(f"The result would replace {file}. Choose another --output.")
    da = open_masked(file, reading, Masking.of(**masking))
    searched = da.attrs["format"] in ("sigproc", "psrfits-search")
    if searched and "dm" not in reading and not da["dm_incoherent"]:
        raise click.UsageError(f"{file} is not dedispersed and names no DM. Give the pulse's --dm.")
    for line in (da.attrs.get("masked") or "no further channels").splitlines():
        click.echo(f"masked: {line}")
    fit = da.fitburst.fit(shape=shape, **settings)
    click.echo(with_flags(fit.fitburst.summary(models=models)))
    fit.fitburst.save(result)
    click.echo(f"\nwrote {result}")
    # A figure or report from an earlier run must not stay beside a result that it contradicts.
    if plot or result.with_suffix(".png").exists():
        from pulsemorph.plot.backends.export import save_figure
        from pulsemorph.plot.figures.dispatch import spectrum_figure

        save_figure(spectrum_figure(da, fit), result.with_suffix(".png"))
        click.echo(f"wrote {result.with_suffix('.png')}")
    if report or result.with_suffix(".html").exists():
        from pulsemorph.plot.report import write_fit_report

        write_fit_report(da, fit, result.with_suffix(".html"))
        click.echo(f"wrote {result.with_suffix('.html')}")
