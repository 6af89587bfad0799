"""Tables that are made from the code: of a result's variables, and of the commands' options."""

import inspect
import pkgutil
import re
import sys
from typing import ClassVar

import click
from docutils.parsers.rst import directives
from sphinx.util.docutils import SphinxDirective

from pulsemorph.cli.main import main

POWERS = str.maketrans("-23 ", "⁻²³\N{NO-BREAK SPACE}")


def escaped(text):
    return re.sub(r"([\\`*_|<>\[\]$])", r"\\\1", text)


def rows(fields):
    """An error shares the row of its variable, unless its description says more than that."""
    plain = {name for name in fields if f"{name}_err" in fields}
    plain = {name for name in plain if re.fullmatch(r"error of \w+", fields[f"{name}_err"].meaning)}
    for name, field in fields.items():
        if name.endswith("_err") and name.removesuffix("_err") in plain:
            continue
        label = f"`{name}`" + ", `_err`" * (name in plain)
        along = f", along {', '.join(f'`{dim}`' for dim in field.dims)}" if field.dims else ""
        yield f"| {label} | {field.unit.translate(POWERS)} | {escaped(field.meaning)}{along} |"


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


class Commands(SphinxDirective):
    """A section for each command. An option that several share is described where it first is."""

    def run(self):
        first = ["fit", "track"]
        names = first + [name for name in main.list_commands(None) if name not in first]
        described = {}
        text = "\n\n".join(part for name in names for part in self.section(name, described))
        return self.parse_text_to_nodes(text, allow_section_headings=True)

    def section(self, name, described):
        command = main.get_command(None, name)
        self.env.note_dependency(sys.modules[command.callback.__module__].__file__)
        context = click.Context(command)
        yield f"## {name}"
        yield f"`pulsemorph {name} {' '.join(command.collect_usage_pieces(context))}`"
        yield escaped(inspect.cleandoc(command.help).replace("\b", ""))
        table, shared = ["| option | meaning |", "|---|---|"], {}
        for option in command.params:
            record = isinstance(option, click.Option) and option.get_help_record(context)
            if record and described.setdefault(record, name) != name:
                shared.setdefault(described[record], []).append(f"`{option.opts[-1]}`")
            elif record:
                flags = " ".join(f"`{part}`" for part in record[0].split(" / "))
                table.append("| {} | {} |".format(flags.replace("|", r"\|"), escaped(record[1])))
        if table[2:]:
            yield "\n".join(table)
        for other, flags in shared.items():
            yield f"It takes these options of `pulsemorph {other}`: {', '.join(flags)}."


def setup(app):
    app.add_directive("variables", Variables)
    app.add_directive("commands", Commands)
