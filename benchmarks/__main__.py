"""`python -m benchmarks [GROUP]...` prints the table, for all of `GROUPS` or those named."""

import compileall
import importlib
import sys
import tempfile
from pathlib import Path

from benchmarks import baseline
from benchmarks.measure import ROOT, print_table

GROUPS = ("fitting", "startup", "tracking", "reading", "own_code", "catalogue")


def rows(groups):
    for group in groups:
        with tempfile.TemporaryDirectory() as folder:
            yield from importlib.import_module(f"benchmarks.{group}").run(Path(folder))


if __name__ == "__main__":
    # As in an installed package, whatever PYTHONDONTWRITEBYTECODE says.
    compileall.compile_dir(ROOT / "pulsemorph", quiet=1)
    print(f"The baselines are {baseline.NAME} and {baseline.TEMPLATE_NAME}.")
    print("The targets are set against fitburst and PulsePortraiture.\n")
    sys.exit(not print_table(rows(sys.argv[1:] or GROUPS)))
