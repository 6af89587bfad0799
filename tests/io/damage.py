"""Opens cut and corrupted files of every format, in a process of its own with capped memory.

`python -m tests.io.damage FOLDER CASES` prints each outcome that is neither data nor our error.
"""

import faulthandler
import sys
import warnings
from pathlib import Path

import numpy as np

from pulsemorph.errors import FormatError
from pulsemorph.io.opening import open_spectrum
from tests.io.makers import EVERY_FORMAT

HEADROOM = 2**29
HANG_SECONDS = 30
WORDS = [b"\xff\xff\xff\x7f", b"\x7f\xff\xff\xff", b"\xff" * 8, b"\0" * 8, b"99999999", b"-1", b"*"]


def damaged(raw, rng):
    if rng.random() < 0.25:
        return raw[: int(len(raw) * rng.random() ** 2)]
    raw = bytearray(raw)
    for _ in range(rng.integers(1, 6)):
        # Headers lie at the start, and a zip file's at the end.
        place = int(len(raw) * rng.random() ** 3)
        place = len(raw) - 1 - place if rng.random() < 0.15 else place
        patch = WORDS[rng.integers(len(WORDS))] if rng.random() < 0.5 else rng.bytes(1)
        raw[place : place + len(patch)] = patch
    return bytes(raw)


def cap_memory():
    if sys.platform == "linux":
        import resource

        used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (used + HEADROOM, resource.RLIM_INFINITY))


def faults(path, raw, options, cases):
    for seed in range(cases):
        case = path.with_suffix(f".{seed}")
        case.write_bytes(damaged(raw, np.random.default_rng(seed)))
        faulthandler.dump_traceback_later(HANG_SECONDS, exit=True)
        try:
            if open_spectrum(case, clean=seed % 4 == 0, **options).ndim != 2:
                yield f"{case}: is not a spectrum"
        except FormatError as error:
            if not str(error).startswith(f"{case}: ") or isinstance(error.__cause__, MemoryError):
                yield f"{case}: {error}"
        case.unlink()


def main(folder, cases):
    warnings.simplefilter("ignore")
    faulthandler.enable()
    originals = {kind: make(folder / kind) for kind, (make, _) in EVERY_FORMAT.items()}
    for kind, path in originals.items():
        open_spectrum(path, clean=True, **EVERY_FORMAT[kind][1])
    cap_memory()
    for kind, path in originals.items():
        for fault in faults(path, path.read_bytes(), EVERY_FORMAT[kind][1], cases):
            sys.stdout.write(f"{fault}\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]))
