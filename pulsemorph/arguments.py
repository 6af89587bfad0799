"""Answering a misspelt keyword argument with the names that are allowed."""

import difflib
import functools
import inspect
from collections.abc import Callable, Iterable
from typing import ParamSpec, TypeVar

from pulsemorph.errors import ParameterError, PulsemorphError

P = ParamSpec("P")
R = TypeVar("R")


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """A question that names the likeliest of `known`, or nothing."""
    known = list(known)
    close = [each for each in known if each.endswith(f"_{name}")]
    close += difflib.get_close_matches(name, known, n=1, cutoff=0.5)
    return f"Did you mean {close[0]!r}? " if close else ""


def refuses_unknown_keywords(
    complaint: str, error: type[PulsemorphError] = ParameterError
) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Raise `error`, in place of Python's TypeError, for a keyword that the function lacks.

    The message starts with `complaint`, in which `{}` stands for the keyword. The function keeps
    its signature and its docstring. A warning from inside it must count one more stack level.
    """

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        known = [name for name in inspect.signature(function).parameters if name != "self"]

        @functools.wraps(function)
        def checked(*args: P.args, **kwargs: P.kwargs) -> R:
            for name in kwargs:
                if name not in known:
                    hint = did_you_mean(name, known)
                    raise error(
                        f"{complaint.format(name)}. {hint}The options are {', '.join(known)}."
                    )
            return function(*args, **kwargs)

        return checked

    return decorate
