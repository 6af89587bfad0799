"""`pulsemorph demo`."""

from pathlib import Path

import click

from pulsemorph.cli import track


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
    """Simulate a campaign on a binary pulsar, and track it."""
    from pulsemorph.tracking.campaign import simulate_campaign

    click.echo(f"simulating {epochs} CHIME/Pulsar archives in {output / 'archives'}")
    paths, par = simulate_campaign(output / "archives", epochs)
    click.echo(f"pulsemorph track {output / 'archives' / '*.ar'} --par {par} -o {output}")
    arguments = [f"--par={par}", f"--output={output}", "--", *map(str, paths)]
    with track.command.make_context("track", arguments) as context:
        track.command.invoke(context)
