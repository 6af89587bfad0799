"""The directive `variables`: a table of the `Field`s from which results and schemas are made."""

import pkgutil
import re
import sys
from typing import ClassVar

from docutils.parsers.rst import directives
from sphinx.util.docutils import SphinxDirective


def escaped(text):
    return re.sub(r"([\\`*_|<>\[\]$])", r"\\\1", text)


def rows(fields):
    """An error shares the row of its variable, unless its description says more than that."""
    plain = {name for name in fields if f"{name}_err" in fields}
    plain = {name for name in plain if fields[f"{name}_err"].meaning == f"error of {name}"}
    for name, field in fields.items():
        if name.endswith("_err") and name.removesuffix("_err") in plain:
            continue
        label = f"`{name}`" + ", `_err`" * (name in plain)
        along = f", along {', '.join(f'`{dim}`' for dim in field.dims)}" if field.dims else ""
        yield f"| {label} | {escaped(field.unit)} | {escaped(field.meaning)}{along} |"


class Variables(SphinxDirective):
    """Takes `module:NAME`, a dict of fields. `:without:` names one that another table shows."""

    required_arguments = 1
    option_spec: ClassVar = {"without": directives.unchanged_required}

    def fields(self, name):
        found = pkgutil.resolve_name(name)
        self.env.note_dependency(sys.modules[name.partition(":")[0]].__file__)
        return found() if callable(found) else found

    def run(self):
        shown = self.fields(self.options["without"]) if "without" in self.options else {}
        fields = {n: f for n, f in self.fields(self.arguments[0]).items() if shown.get(n) != f}
        table = ["| name | unit | meaning |", "|---|---|---|", *rows(fields)]
        return self.parse_text_to_nodes("\n".join(table))


def setup(app):
    app.add_directive("variables", Variables)
