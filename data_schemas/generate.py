"""Write the JSON Schemas from the definitions that the code itself uses: `make schemas`."""

import json
from pathlib import Path

from pulsemorph.fitting.results import schema as fit
from pulsemorph.spectra import contract
from pulsemorph.tracking.results import schema as track

SCHEMAS = {"spectrum": contract.json_schema, "fit": fit.json_schema, "track": track.json_schema}


def path_of(name):
    return Path(__file__).with_name(f"{name}.schema.json")


if __name__ == "__main__":
    for name, make in SCHEMAS.items():
        path_of(name).write_text(json.dumps(make(), indent=1) + "\n")
