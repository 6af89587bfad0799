"""`pulsemorph explore`."""

import contextlib
import webbrowser
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import click

from pulsemorph.cli.common.reading import reading_options


@click.command()
@click.argument("file", type=click.Path())
@click.option(
    "--port", type=click.IntRange(0, 65535), default=0, metavar="N", help="[default: any free one]"
)
@click.option("--browser/--no-browser", default=True, help="Open the page.  [default: browser]")
@click.option("--clean/--no-clean", default=True, help="Mask interference.  [default: clean]")
@reading_options
def command(file: str, port: int, browser: bool, clean: bool, reading: dict[str, Any]) -> None:
    """Mask and refit a spectrum, or click through a saved track, in a browser."""
    from pulsemorph.plot.apps.explorer import local_server

    app = _app(file, reading | ({"clean": True} if clean else {}))
    # What cannot be drawn is an error here, and not an empty page.
    app()
    server, address = local_server(app, port)
    server.start()
    click.echo(f"serving {file} at {address} (Ctrl-C stops)")
    if browser:
        webbrowser.open(address)
    with contextlib.suppress(KeyboardInterrupt):
        server.io_loop.start()


def _app(file: str, reading: dict[str, Any]) -> Callable[[], Any]:
    from pulsemorph.io.formats.netcdf import load_dataset
    from pulsemorph.io.opening import open_spectrum
    from pulsemorph.io.result_kinds import is_track
    from pulsemorph.plot.apps.explorer import explore_spectrum, explore_track

    if Path(file).suffix.lower() == ".nc" and is_track(saved := load_dataset(file)):
        return partial(explore_track, saved)
    arguments = "".join(f", {name}={value!r}" for name, value in reading.items())
    opening = f"import pulsemorph as pm\n\nda = pm.open_spectrum({file!r}{arguments})"
    return partial(explore_spectrum, open_spectrum(file, **reading), opening=opening)
