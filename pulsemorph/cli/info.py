"""`pulsemorph info`."""

from typing import Any

import click

from pulsemorph.cli._messages import with_flags
from pulsemorph.cli._reading import reading_options
from pulsemorph.errors import FormatError
from pulsemorph.io.describing import describe
from pulsemorph.io.opening import open_lazily
from pulsemorph.io.text.paths import expand_paths


@click.command()
@click.argument("files", nargs=-1, required=True)
@click.option("--clean", is_flag=True, help="Also say what cleaning would mask.")
@reading_options
def command(files: tuple[str, ...], clean: bool, reading: dict[str, Any]) -> None:
    """Show what is read from FILES, and what is assumed."""
    failed = False
    for path in expand_paths(files):
        try:
            opened = open_lazily(path, clean=clean, **reading)
            click.echo(with_flags(describe(opened.load(), opened.subints)) + "\n")
        except FormatError as error:
            click.ClickException(with_flags(error)).show()
            failed = True
    if failed:
        raise click.exceptions.Exit(1)
