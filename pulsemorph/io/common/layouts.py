"""The error for a sound file whose layout no reader knows."""

from collections.abc import Mapping

from pulsemorph.errors import FormatError

_MOST_LISTED = 20


def unknown_layout(kind: str, shapes: Mapping[str, tuple[int, ...]], loading: str) -> FormatError:
    """`loading` is code that gives one array of the file, with {!r} in place of its name."""
    listed = [f"{name} {shape}" for name, shape in shapes.items()]
    if len(listed) > _MOST_LISTED:
        listed[_MOST_LISTED:] = [f"and {len(listed) - _MOST_LISTED} more"]
    planes = [name for name, shape in shapes.items() if len(shape) >= 2]
    name = max(planes, key=lambda each: shapes[each][-1] * shapes[each][-2], default="NAME")
    return FormatError(
        f"is {kind} in a layout that pulsemorph does not read. It holds "
        f"{', '.join(listed) or 'no arrays'}. In Python, label the array of (channel, sample) "
        f"yourself: pm.from_array({loading.format(name)}, freq=..., time=..., dm_incoherent=...)."
    )
