"""The parts of a model that users choose by name."""

from typing import Generic, Protocol, TypeVar

from pulsemorph.errors import ParameterError


class Named(Protocol):
    name: str


Part = TypeVar("Part", bound=Named)


class Registry(dict[str, Part], Generic[Part]):
    """Each part is a class in a file of its own, under the decorator `register`."""

    def __init__(self, argument: str) -> None:
        self._argument = argument

    def register(self, kind: type[Part]) -> type[Part]:
        self[kind.name] = kind()
        return kind

    def __missing__(self, name: str) -> Part:
        raise ParameterError(f"{self._argument} must be one of {tuple(self)}, not {name!r}.")
