"""The options of masking and of `fit()`, for every command that fits."""

import functools
from collections.abc import Callable
from typing import Any

import click


def _numbers(text: str, separator: str, flag: str) -> list[float]:
    try:
        return [float(part) if part.strip() else float("nan") for part in text.split(separator)]
    except ValueError:
        raise click.BadParameter(f"{text!r} is not numbers.", param_hint=flag) from None


def _range(text: str, flag: str) -> list[float]:
    if text.count(":") != 1:
        raise click.BadParameter(f"{text!r} is not LOW:HIGH.", param_hint=flag)
    return _numbers(text, ":", flag)


def named_values(items: tuple[str, ...], flag: str) -> dict[str, Any]:
    """NAME=1,2 as {"NAME": [1, 2]}; for --bounds, each value is LOW:HIGH."""
    values = {}
    for item in items:
        name, equals, text = item.partition("=")
        if not equals:
            raise click.BadParameter(f"{item!r} is not NAME=VALUE.", param_hint=flag)
        ranges = [_range(part, flag) for part in text.split(",")] if flag == "--bounds" else None
        values[name.strip()] = ranges or _numbers(text, ",", flag)
    return values


_MANY: dict[str, Any] = {"multiple": True}
_OPTIONS = [
    click.option("--clean/--no-clean", default=True, help="Mask interference.  [default: clean]"),
    click.option("--mask", **_MANY, metavar="LOW:HIGH", help="Also mask this range (MHz)."),
    click.option("--mask-file", type=click.Path(), help="Channels and ranges to mask."),
    click.option("--components", type=click.IntRange(1), metavar="N", help="[default: auto]"),
    click.option("--scattering/--no-scattering", default=None, help="Fit the scattering time."),
    click.option("--spectrum", metavar="NAME", help="auto, rpl, gain or per-channel."),
    click.option("--screen", metavar="NAME", help="thin, thick, uniform, anisotropic or auto."),
    click.option("--ref-freq", type=float, metavar="MHZ", help="[default: band centre]"),
    click.option("--guess", **_MANY, metavar="NAME=X[,X]", help="A starting value (s, MHz)."),
    click.option("--guess-file", type=click.Path(), help="An earlier fit, or fitburst's JSON."),
    click.option("--fix", **_MANY, metavar="NAME=X[,X]", help="Hold a parameter (s, MHz)."),
    click.option("--bounds", **_MANY, metavar="NAME=LOW:HIGH", help="Limit a parameter (s, MHz)."),
    click.option("--free", **_MANY, metavar="NAME", help="Also fit this, such as drift."),
    click.option("--upsample", type=(int, int), metavar="FREQ TIME", help="[default: auto]"),
    click.option("--wrap", type=click.Choice(["exact", "two-period"])),
    click.option("--baseline/--no-baseline", default=None, help="Fit a level in each channel."),
    click.option("--weighted/--unweighted", default=None, help="Weight channels by their noise."),
    click.option(
        "--noise-model",
        type=click.Choice(["auto", "white"]),
        help="white does not allow for red noise, interference or jitter.  [default: auto]",
    ),
]
_PLAIN = (
    *("components", "scattering", "spectrum", "screen", "ref_freq", "free", "upsample", "wrap"),
    *("baseline", "weighted", "noise_model"),
)


def fitting_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the options, and pass them as the dicts `masking` and `settings`."""

    @functools.wraps(command)
    def gathered(*args: Any, **kwargs: Any) -> Any:
        ranges = [_range(text, "--mask") for text in kwargs.pop("mask")]
        masking = {"clean": kwargs.pop("clean"), "mask": ranges, "channels": None}
        if mask_file := kwargs.pop("mask_file"):
            from pulsemorph.io.text.masks import read_mask

            listed = read_mask(mask_file)
            masking |= {"mask": ranges + listed.ranges, "channels": listed.channels}
        settings = {name: kwargs.pop(name) for name in _PLAIN}
        for name in "guess", "fix", "bounds":
            settings[name] = named_values(kwargs.pop(name), f"--{name}")
        if guess_file := kwargs.pop("guess_file"):
            if settings["guess"]:
                raise click.UsageError("Give --guess or --guess-file, not both.")
            settings["guess"] = guess_file
        settings = {name: v for name, v in settings.items() if v not in (None, (), {})}
        return command(*args, masking=masking, settings=settings, **kwargs)

    return functools.reduce(lambda f, option: option(f), reversed(_OPTIONS), gathered)
