"""The library's messages name Python arguments; here they name flags."""

import re

_ARGUMENTS = (
    "dm_coherent|dm|period|par|time|window|polarisation|freq|sample_time|transpose|engine|subints|"
    "dedispersed|align|overwrite|shape|components|scattering|spectrum|screen|fix|free|guess|"
    "ref_freq|upsample|wrap|noise_model|learn_from|exclude|integration|phase|mask|format|"
    "bands|colour"
)
_PHRASES = {
    'bounds={"dm": ...}': "--bounds dm=LOW:HIGH",
    "mask=(low, high)": "--mask LOW:HIGH",
    "join_bands=True": "--join-bands",
    "channels=": "--mask-file",
    "dedispersed=False": "--dispersed",
    "dedispersed=)": "--dedispersed or --dispersed)",
}
_SWITCH = re.compile(
    r"\b(transpose|overwrite|dedispersed|align|scattering|subints|stokes)=(True|False)"
)
_NAMED = re.compile(r'\b(fix|guess)=\{"(\w+)": ([^}]*)\}')
_ARGUMENT = re.compile(
    rf"(?<![\w/=-])(?<!bounds )(?<!--fix )(?<!--guess )"
    rf"({_ARGUMENTS})=(?:\[?[\"']([\w-]+)[\"']\]?|(?=([-\w])?))"
)
# Python that the reader is meant to type stays as it is.
_CALL = re.compile(r"(\b(?:pm|da|xr)\.[\w.]+\((?:[^()]|\([^()]*\))*\))")


def with_flags(message: object) -> str:
    parts = _CALL.split(str(message))
    parts[::2] = map(_translated, parts[::2])
    return "".join(parts)


def _translated(text: str) -> str:
    for python, flag in _PHRASES.items():
        text = text.replace(python, flag)
    text = _SWITCH.sub(lambda match: f"--{'no-' * (match[2] == 'False')}{match[1]}", text)
    return _ARGUMENT.sub(_flag, _NAMED.sub(r"--\1 \2=\3", text))


def _flag(match: re.Match[str]) -> str:
    name, quoted, follows = match.groups()
    flag = "--subint" if name == "subints" else f"--{name.replace('_', '-')}"
    return f"{flag} {quoted}" if quoted else flag + " " * bool(follows)
