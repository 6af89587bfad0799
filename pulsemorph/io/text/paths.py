"""From the ways of naming many files to a list of paths."""

import glob
import os
from collections.abc import Iterable, Iterator
from pathlib import Path

from pulsemorph.errors import FormatError
from pulsemorph.io.common.base import PathLike, errors_naming_file
from pulsemorph.io.formats.registry import identify
from pulsemorph.io.text.decoding import read_text

# What commonly lies beside observations. Any other file in a folder counts even if it cannot
# be read, so that a damaged archive is reported and not passed over.
_COMPANIONS = {".par", ".eph", ".tim", ".txt", ".csv", ".json", ".log", ".md", ".html", ".pdf"}
_COMPANIONS |= {".png", ".jpg", ".ps", ".py", ".sh", ".ipynb", ".list", ".lst", ".toml", ".yaml"}
_COMPANIONS |= {".bestprof", ".polycos", ".inf", ".zapchans", ".psh"}


def expand_paths(source: PathLike | Iterable[PathLike]) -> list[Path]:
    """The files that a path, folder, glob, `@list.txt` or an iterable of these names, once each.

    A name that exists is never taken as a pattern. A missing file among several stays in the
    list, for its reader to report.
    """
    names = [source] if isinstance(source, str | os.PathLike) else list(source)
    found: dict[str, Path] = {}
    for name in names:
        for path in _expand(os.fspath(name)):
            found.setdefault(os.path.realpath(path), path)
    paths = list(found.values())
    if not any(map(os.path.exists, paths)):
        first = names[0] if names else "[]"
        raise FormatError(f"{first}: names no file that exists. Check the path.")
    return paths


def names_several(name: str) -> bool:
    """Whether this is a folder, a glob or a list, however many files it holds."""
    path = Path(name).expanduser()
    return path.is_dir() if _exists(path) else name.startswith("@") or _is_pattern(path)


def _expand(name: str) -> list[Path]:
    if name.startswith("@") and not os.path.lexists(name):
        listing = Path(name[1:]).expanduser()
        return [path for entry in _entries(listing) for path in _matches(entry)]
    return _matches(Path(name).expanduser())


def _matches(path: Path) -> list[Path]:
    if _exists(path) and path.is_dir():
        with errors_naming_file(path):
            found = sorted(filter(_is_observation, path.iterdir()))
    elif _exists(path) or not _is_pattern(path):
        return [path]
    else:
        found = _glob(path)
    if not found:
        raise FormatError(f"{path}: matches no data file. Check the folder or the pattern.")
    return found


def _exists(path: Path) -> bool:
    """Unlike Path.exists, this does not raise for a name that is too long."""
    return os.path.lexists(path)


def _root(pattern: Path) -> Path:
    """The folders that exist are literal, whatever brackets their names hold."""
    return next(filter(_exists, pattern.parents))


def _is_pattern(path: Path) -> bool:
    return glob.has_magic(str(path.relative_to(_root(path))))


def _glob(pattern: Path) -> list[Path]:
    root = _root(pattern)
    names = glob.glob(str(pattern.relative_to(root)), root_dir=root, recursive=True)  # noqa: PTH207
    return sorted(root / name for name in names if (root / name).is_file())


def _is_observation(path: Path) -> bool:
    if path.name.startswith(".") or not path.is_file():
        return False
    if path.suffix.lower() not in _COMPANIONS:
        return True
    try:
        return identify(path).name == "pdv"
    except (FormatError, OSError):
        return False


def _entries(listing: Path) -> Iterator[Path]:
    for line in read_text(listing).split("\n"):
        line = line.strip()
        if line and not line.startswith("#"):
            plain = line.replace("\t#", " #").partition(" #")[0].strip().strip("\"'")
            if plain:
                yield _located(line, listing) or _located(plain, listing) or listing.parent / plain


def _located(name: str, listing: Path) -> Path | None:
    """A relative name starts from the list's folder or from the working one, whichever has it."""
    given = Path(name).expanduser()
    found = [
        path
        for path in (listing.parent / given, given)
        if _exists(path) or (_is_pattern(path) and _glob(path))
    ]
    if len(set(map(os.path.realpath, found))) > 1:
        raise FormatError(
            f"{listing}: {name!r} exists both beside the list and in the working folder. "
            "Write its full path."
        )
    return found[0] if found else None
