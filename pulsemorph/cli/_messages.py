"""The library's messages name Python arguments; here they name flags."""

import re

_READING = "dm_coherent|dm|period|par|time|window|polarisation|freq|sample_time|transpose|engine"
_TRACKING = "overwrite|shape|components"


def with_flags(message: object) -> str:
    text = str(message).replace('bounds={"dm": ...}', "--bounds dm=LOW:HIGH")
    text = re.sub(r"\b(transpose|overwrite)=True", r"\1=", text)
    return re.sub(rf"(?<![\w/=-])(?<!bounds )({_READING}|{_TRACKING})=([-\d\"]?)", _flag, text)


def _flag(match: re.Match[str]) -> str:
    name, value = match.groups()
    return f"--{name.replace('_', '-')}{' ' * bool(value)}{value}"
