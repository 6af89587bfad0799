"""`pulsemorph convert`."""

from pathlib import Path
from typing import Any

import click

from pulsemorph.cli.common.reading import reading_options
from pulsemorph.io.folded.writing import write_archive
from pulsemorph.io.formats.netcdf import save
from pulsemorph.io.opening import open_spectrum

_BY_SUFFIX = {".nc": "netcdf", ".ar": "psrfits", ".fits": "psrfits", ".timer": "timer"}


@click.command()
@click.argument("file", type=click.Path(path_type=Path))
@click.argument("output", type=click.Path(path_type=Path, dir_okay=False))
@click.option(
    "--format",
    "kind",
    type=click.Choice(["netcdf", "psrfits", "timer"]),
    help="The output's format.  [default: by suffix: .nc, .ar or .fits, .timer]",
)
@click.option("--subints", is_flag=True, help="Keep the sub-integrations apart.")
@click.option("--clean", is_flag=True, help="Mask interference.")
@reading_options
def command(
    file: Path, output: Path, kind: str | None, subints: bool, clean: bool, reading: dict[str, Any]
) -> None:
    """Write the spectrum in FILE to OUTPUT, as netCDF, PSRFITS or Timer."""
    kind = kind or _BY_SUFFIX.get(output.suffix.lower())
    if kind is None:
        raise click.UsageError(
            f"The format of {output} is unclear. End it in .nc, or use --format."
        )
    if output.exists() and file.exists() and output.samefile(file):
        raise click.UsageError(f"{output} is the input. Write to another file.")
    if subints and "subints" in reading:
        raise click.UsageError("Give --subints or --subint, not both.")
    reading.setdefault("subints", subints)
    da = open_spectrum(file, clean=clean, **reading)
    if kind == "netcdf":
        save(da, output)
    else:
        write_archive(da, output, format=kind)
    click.echo(f"Wrote {output} ({', '.join(f'{n} {dim}' for dim, n in da.sizes.items())}).")
