"""The code in the README and the manual runs, and their links lead somewhere."""

import re
import shlex

import pytest
from click.testing import CliRunner

import pulsemorph as pm
from pulsemorph.accessor import PosteriorAccessor, ResultAccessor, SpectrumAccessor
from pulsemorph.cli.main import main
from tests.conftest import ROOT

PATHS = [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("docs/[a-z]*/*.md")]
PAGES = {path.relative_to(ROOT).as_posix().removeprefix("docs/"): path for path in sorted(PATHS)}
RUN_BY_THE_SITE = {name for name, path in PAGES.items() if path.read_text().startswith("---\nrun:")}
# The other pages' commands name files that only a reader has.
SELF_CONTAINED = {"README.md", "how-to/fitting.md", "how-to/tracking.md", *RUN_BY_THE_SITE}
SLOW = {*SELF_CONTAINED, "how-to/figures.md", "how-to/polarisation.md"}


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


@pytest.mark.parametrize("page", PAGES)
def test_links(page):
    text = PAGES[page].read_text()
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        linked = PAGES[page].parent / target if target else PAGES[page]
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text().lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


def test_the_reference_lists_every_public_name():
    text = PAGES["reference/api.md"].read_text()
    for name in pm.__all__:
        assert re.search(rf"^   {name}$|`pm\.{name}`", text, re.M), name
    accessors = SpectrumAccessor, ResultAccessor, PosteriorAccessor
    for kind, accessor in zip(("DataArray", "Dataset", "DataTree"), accessors, strict=True):
        public = {name for name in vars(accessor) if not name.startswith("_")}
        assert set(re.findall(rf"^   {kind}\.fitburst\.(\w+)$", text, re.M)) == public
