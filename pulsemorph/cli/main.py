"""The `pulsemorph` command: finds each subcommand, and turns errors into one-line messages."""

import atexit
import gc
import importlib
import pkgutil
import warnings
from functools import partial
from typing import Any

import click

from pulsemorph import cli
from pulsemorph._version import __version__
from pulsemorph.cli.common.messages import with_flags
from pulsemorph.errors import PulsemorphError

_OBJECTS_BETWEEN_COLLECTIONS = 20_000


class _Commands(click.Group):
    """Each other module of this folder holds one `command`, imported only when it is used."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        modules = pkgutil.iter_modules(cli.__path__)
        return sorted(each.name for each in modules if each.name != "main" and not each.ispkg)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.list_commands(ctx):
            return None
        return importlib.import_module(f"{cli.__name__}.{cmd_name}").command

    def invoke(self, ctx: click.Context) -> Any:
        with warnings.catch_warnings():
            warnings.showwarning = partial(_show_warning, set())
            try:
                return super().invoke(ctx)
            except BrokenPipeError:
                raise
            except (PulsemorphError, OSError) as error:
                raise click.ClickException(with_flags(error)) from error
            except MemoryError as error:
                raise click.ClickException(
                    "There is not enough memory for this. Ask for fewer channels, bins or epochs."
                ) from error


def _show_warning(shown: set[str], message: Warning | str, *_: Any, **__: Any) -> None:
    """Once, though each of a thousand files may raise it."""
    if (text := with_flags(message)) not in shown:
        shown.add(text)
        click.echo(f"Warning: {text}", err=True)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__)
def main() -> None:
    """Measure the DM, scattering time and width of radio pulses."""
    # The collector would spend a second on what is imported: again and again, and then at exit.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
