"""`pulsemorph demo`."""

from pathlib import Path

import click

from pulsemorph.cli import track

_MORE = "--shape template --stokes --colour orbit --report"


@click.command()
@click.option(
    "-o",
    "--output",
    type=click.Path(file_okay=False, path_type=Path),
    default="demo",
    help="[default: demo]",
)
@click.option("--epochs", type=click.IntRange(1), default=91, show_default=True)
def command(output: Path, epochs: int) -> None:
    """Simulate a campaign on an eclipsing binary pulsar, and track it."""
    from pulsemorph.tracking.campaign import simulate_demo

    click.echo(f"simulating {epochs} CHIME/Pulsar archives in {output / 'archives'}")
    paths, par = simulate_demo(output / "archives", epochs)
    click.echo(f"pulsemorph track {output / 'archives' / '*.ar'} --par {par} -o {output} {_MORE}")
    arguments = [f"--par={par}", f"--output={output}", *_MORE.split(), "--", *map(str, paths)]
    with track.command.make_context("track", arguments) as context:
        track.command.invoke(context)
