"""The examples in the README and the docs: commands are run, Python is doctested, and configs are read."""

import doctest
import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from streams.config.load import convert
from streams.config.settings import Config
from tests.support.workers import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```$", page.read_text(), re.MULTILINE | re.DOTALL)


def pages_with(language):
    """The tutorials need a broker, and have tests of their own."""
    found = [page for page in PAGES if blocks(page, language) and not page.name.startswith("tutorial")]
    return pytest.mark.parametrize("page", found, ids=lambda page: page.name)


@pytest.mark.slow
@pages_with("console")
def test_commands_print_what_the_page_shows(page, tmp_path):
    """A page's commands share a folder, in which its first TOML block is `shiftwatch.toml`."""
    (tmp_path / "shiftwatch.toml").write_text("".join(blocks(page, "toml")[:1]))
    environment = os.environ | {
        "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}",
        "COLUMNS": "120",
    }
    for example in re.split(r"^\$ ", "".join(blocks(page, "console")), flags=re.MULTILINE)[1:]:
        command, _, shown = example.replace("\\\n", "").partition("\n")
        options = {"cwd": tmp_path, "env": environment, "capture_output": True, "text": True}
        done = subprocess.run(["bash", "-o", "pipefail", "-c", command], check=False, **options)
        assert done.returncode == 0, f"{command}\n{done.stderr}"
        lines = [
            r"(?:.*\n)*?" if line == "..." else re.escape(line) + r" *\n"
            for line in shown.rstrip().splitlines()
        ]
        outputs = (done.stdout, done.stderr + done.stdout, done.stdout + done.stderr)
        assert not lines or any(re.fullmatch("".join(lines), text) for text in outputs), (
            f"{command}\n{outputs[1]}"
        )


@pytest.mark.slow
@pages_with("pycon")
def test_python_examples_give_what_the_page_shows(page):
    examples = doctest.DocTestParser().get_doctest("\n".join(blocks(page, "pycon")), {}, page.name, None, 0)
    failed, tried = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(examples)
    assert tried > failed == 0


@pages_with("toml")
def test_configs_are_valid(page):
    for block in blocks(page, "toml"):
        document = tomllib.loads(block)
        assert document
        convert(document, Config, page.name)  # raises on an unknown key or a bad value


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w\- ]", "", title).lower().replace(" ", "-") for title in titles]
