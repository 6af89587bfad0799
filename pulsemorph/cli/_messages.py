"""The library's messages name Python arguments; here they name flags."""

import re

_READING = "dm_coherent|dm|period|par|time|window|polarisation|freq|sample_time|transpose|engine"


def with_flags(message: object) -> str:
    text = str(message).replace('bounds={"dm": ...}', "--bounds dm=LOW:HIGH")
    text = re.sub(r"\btranspose=True", "transpose=", text)
    return re.sub(rf"(?<![\w/=-])(?<!bounds )({_READING})=([-\d\"]?)", _flag, text)


def _flag(match: re.Match[str]) -> str:
    name, value = match.groups()
    return f"--{name.replace('_', '-')}{' ' * bool(value)}{value}"
