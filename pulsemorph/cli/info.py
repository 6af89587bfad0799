"""`pulsemorph info`."""

from pathlib import Path
from typing import Any

import click

from pulsemorph.cli.common.messages import with_flags
from pulsemorph.cli.common.reading import reading_options
from pulsemorph.errors import FormatError
from pulsemorph.io.describing import describe
from pulsemorph.io.formats.netcdf import load_result
from pulsemorph.io.opening import open_lazily
from pulsemorph.io.result_kinds import is_track
from pulsemorph.io.text.paths import expand_paths


@click.command()
@click.argument("files", nargs=-1, required=True)
@click.option("--clean", is_flag=True, help="Also say what cleaning would mask.")
@reading_options
def command(files: tuple[str, ...], clean: bool, reading: dict[str, Any]) -> None:
    """Show what is read from FILES, and what is assumed; or summarise a fit or a track."""
    failed = False
    for path in expand_paths(files):
        try:
            click.echo(with_flags(_description(path, clean, reading)) + "\n")
        except FormatError as error:
            click.ClickException(with_flags(error)).show()
            failed = True
    if failed:
        raise click.exceptions.Exit(1)


def _description(path: Path, clean: bool, reading: dict[str, Any]) -> str:
    if path.is_file() and (result := load_result(path)) is not None:
        kind = "track" if is_track(result) else "fit"
        return (
            f"{'file':<15}{path}\n{'format':<15}a pulsemorph {kind}\n\n{result.fitburst.summary()}"
        )
    opened = open_lazily(path, clean=clean, **reading)
    return describe(opened.load(), opened.subints)
