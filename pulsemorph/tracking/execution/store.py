"""Finished epochs on disk, one small JSON file each, so that a run can be taken up again."""

import hashlib
import json
from pathlib import Path
from typing import Any

from pulsemorph.errors import FormatError
from pulsemorph.io.common.atomic import replacing

FORMAT_VERSION = 2


def digest(*texts: str) -> str:
    return hashlib.sha256("\0".join(texts).encode(errors="surrogateescape")).hexdigest()[:32]


class Store:
    """Each value is kept with a `stamp` of what it was made from. With no folder, nothing is."""

    def __init__(self, folder: Path | None) -> None:
        self._folder, self.keeps = folder, folder is not None

    def read(self, name: str, stamp: str) -> Any:
        """The stored value, or None if it is absent, damaged or stale."""
        if self._folder is None:
            return None
        path = self._folder / f"{digest(name)}.json"
        try:
            record = json.loads(path.read_text(encoding="utf-8"))
            newer = record["format_version"] > FORMAT_VERSION
            value = record["value"] if record["stamp"] == stamp else None
        except (OSError, ValueError, KeyError, TypeError):
            return None
        if newer:
            raise FormatError(
                f"{path}: written by a newer pulsemorph. Upgrade, or use another folder."
            )
        return value

    def write(self, name: str, stamp: str, value: Any) -> None:
        if self._folder is not None:
            record = {
                "format_version": FORMAT_VERSION,
                "name": name,
                "stamp": stamp,
                "value": value,
            }
            with replacing(self._folder / f"{digest(name)}.json") as temporary:
                temporary.write_text(json.dumps(record), encoding="utf-8")
