"""Runs the code of each page whose front matter says `run: true`, and shows what it gives.

The `python` blocks and the `pulsemorph` commands of a page run in order, in an empty folder. What a
block prints goes below it, and so does each figure that it writes with `save="NAME.png"`. The
results are kept in `_build/examples`, until the page's code or the package changes.
"""

import contextlib
import functools
import hashlib
import io
import json
import re
import shlex
import shutil
import tempfile
from pathlib import Path

from click.testing import CliRunner
from PIL import Image
from sphinx.util import logging

import pulsemorph
from pulsemorph.cli.main import main

MARK = "---\nrun: true\n---\n"
BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```\n", re.M | re.S)
SAVED = re.compile(r'"([\w-]+\.png)"')
RESULTS = Path("_build", "examples")
LONGEST_UNFOLDED = 24  # lines
PIXELS_PER_INCH = 115


@functools.cache
def package_digest():
    sources = sorted(Path(pulsemorph.__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()


def printed_by(language, code, names):
    if language == "python":
        with contextlib.redirect_stdout(io.StringIO()) as stream:
            exec(code, names)
        return stream.getvalue()
    texts = []
    for line in code.splitlines():
        program, *arguments = shlex.split(line, comments=True)
        outcome = CliRunner().invoke(main, arguments, catch_exceptions=False)
        if program != "pulsemorph" or outcome.exit_code:
            raise RuntimeError(f"{line} failed: {outcome.output}")
        texts.append(outcome.stdout)
    return "".join(texts)


def run_page(text, folder):
    """Leave the page's figures and printed text in `folder`. Say whether they are new."""
    blocks, record = [list(block) for block in BLOCK.findall(text)], folder / "printed.json"
    inputs = {"package": package_digest(), "blocks": blocks}
    if record.exists() and json.loads(record.read_text())["inputs"] == inputs:
        return False
    logging.getLogger(__name__).info("running the examples of %s", folder.name)
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        names = {}
        printed = [printed_by(language, code, names) for language, code in blocks]
        for name in SAVED.findall(text):
            shutil.copy(name, folder)
    record.write_text(json.dumps({"inputs": inputs, "printed": printed}))
    return True


def run_pages(app, env, to_read):
    """Before any page is read, since one page may show another's figure."""
    for page in sorted(env.found_docs):
        text = Path(env.doc2path(page)).read_text(encoding="utf-8")
        is_new = text.startswith(MARK) and run_page(text, Path(app.srcdir, RESULTS, page))
        if is_new and page not in to_read:
            to_read.append(page)


def add_results(app, page, source):
    if not source[0].startswith(MARK):
        return
    record = json.loads(Path(app.srcdir, RESULTS, page, "printed.json").read_text())
    printed = iter(record["printed"])

    def with_results(block):
        parts = [block[0]]
        for name in SAVED.findall(block[2]):
            path = (RESULTS / page / name).as_posix()
            with Image.open(Path(app.srcdir, path)) as image:
                width = round(PIXELS_PER_INCH * image.width / image.info["dpi"][0])
            options = f":alt: The figure that the code above draws\n:width: {width}"
            parts.append(f"```{{image}} /{path}\n{options}\n```\n")
        if text := next(printed).rstrip():
            shown = f"```{{code-block}} text\n:class: printed\n\n{text}\n```\n"
            is_long = text.count("\n") > LONGEST_UNFOLDED
            parts.append(f":::{{dropdown}} What it prints\n{shown}:::\n" if is_long else shown)
        return "\n".join(parts)

    source[0] = BLOCK.sub(with_results, source[0].removeprefix(MARK))


def setup(app):
    app.connect("env-before-read-docs", run_pages)
    app.connect("source-read", add_results)
