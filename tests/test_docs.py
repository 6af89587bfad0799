"""The code in the README and the manual runs, and their links lead somewhere."""

import re
import shlex

import pytest
from click.testing import CliRunner

import pulsemorph as pm
from pulsemorph.accessor import ResultAccessor, SpectrumAccessor
from pulsemorph.cli.main import main
from tests.conftest import ROOT

PAGES = {path.name: path for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
# The other pages' commands name files that only a reader has.
SELF_CONTAINED = {"README.md", "cli.md", "tracking.md"}
SLOW = {"README.md", "cli.md", "figures.md", "fitting.md", "tracking.md"}


def run_command(line, execute):
    program, *arguments = shlex.split(line, comments=True)
    if program == "make":
        assert re.search(rf"^{arguments[0]}:", (ROOT / "Makefile").read_text(), re.M)
        if arguments == ["demo"]:
            run_command("pulsemorph demo --epochs 12", execute)
    elif program == "pulsemorph":
        # --help is acted on only after every other option has been recognised.
        outcome = CliRunner().invoke(main, arguments + ["--help"] * (not execute))
        assert outcome.exit_code == 0, outcome.output


@pytest.mark.filterwarnings("error::pulsemorph.PulsemorphWarning")
@pytest.mark.parametrize(
    "page", [pytest.param(name, marks=[pytest.mark.slow] * (name in SLOW)) for name in PAGES]
)
def test_page(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, names = PAGES[page].read_text(), {}
    for language, code in re.findall(r"^```(\w+)\n(.*?)^```", text, re.M | re.S):
        if language == "python":
            exec(compile(code, page, "exec"), names)
        elif language == "sh":
            for line in code.splitlines():
                run_command(line, page in SELF_CONTAINED)
        else:
            assert language == "text"
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        linked = PAGES[page].parent / target if target else PAGES[page]
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text().lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


def test_the_api_page_lists_every_public_name():
    methods = [name for kind in (SpectrumAccessor, ResultAccessor) for name in vars(kind)]
    for name in [*pm.__all__, *(name for name in methods if not name.startswith("_"))]:
        assert f"`{name}" in PAGES["api.md"].read_text(), name
