"""The docs' commands and programs run, and what they list is what exists."""

import dataclasses
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from ksepl_cli import Run
from ksepl_cli.spec import experiment, sections
from ksepl_cli.spec.fields import Section
from ksepl_cli.spec.options import Options
from tests.support import ROOT
from tests.test_layers import LAYERS

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
NUMBER = re.compile(r"\d+(?:\.\d+)?(?:e[-+]\d+)?")


def blocks(page):
    """Return each example's language and code, and the output that a text block right below it shows."""
    pattern = r"^```(sh|python|yaml)\n(.*?)^```(?:\n\n```text\n(.*?)^```)?"
    return re.findall(pattern, page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


def starts_with(printed, shown):
    """Return whether a printed line starts with the shown words. Numbers may differ by 5%, a step in a second digit."""
    printed_words = " ".join(NUMBER.sub("#", printed).split())
    shown_words = " ".join(NUMBER.sub("#", shown).split())
    if not printed_words.startswith(shown_words):
        return False
    shown_numbers = [float(number) for number in NUMBER.findall(shown)]
    printed_numbers = [float(number) for number in NUMBER.findall(printed)]
    return printed_numbers[: len(shown_numbers)] == pytest.approx(shown_numbers, rel=0.05)


def anchors(page):
    """Return the anchors that GitHub gives to a page's headings."""
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.skipif(os.name != "posix", reason="the examples are for a POSIX shell")
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_examples_run_in_order(page):
    """A yaml block is a file, named by its first line. Installing and clusters are in bash blocks, which do not run."""
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for language, code, output in blocks(page):
        if language == "yaml":
            Path(code.splitlines()[0].removeprefix("# ")).write_text(code)
            continue
        command = ["bash", "-eo", "pipefail", "-c", code] if language == "sh" else [sys.executable, "-c", code]
        done = subprocess.run(command, capture_output=True, text=True, env=environment)
        assert done.returncode == 0, f"{code}\n{done.stderr}"
        for shown in filter(None, output.splitlines()):
            assert any(starts_with(line, shown) for line in done.stdout.splitlines()), f"{shown}\n{done.stdout}"


@each_page
def test_what_a_page_names_exists(ksepl, page):
    text = page.read_text(encoding="utf-8")
    for link in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / link).exists()
    for link, anchor in re.findall(r"\]\((?!http)([^)#]*)#([^)]+)", text):
        assert anchor in anchors(page.parent / (link or page.name))
    for name in set(re.findall(r"`ksepl (?:run|sweep) ([a-z_]+)`", text)):
        assert ksepl("check", name).code == 0
    for target in set(re.findall(r"(?:^|`)make ([a-z0-9]+)", text, re.MULTILINE)):
        assert re.search(
            rf"^\.PHONY:.* {target} |^FIGURES :=.* {target}", (ROOT / "Makefile").read_text(), re.MULTILINE
        )


def test_every_key_and_flag_is_documented():
    configs = (ROOT / "docs" / "configs.md").read_text(encoding="utf-8")
    own_data = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    kinds = [
        kind
        for kind in (vars(experiment) | vars(sections)).values()
        if isinstance(kind, type) and issubclass(kind, Section)
    ]
    assert [key for kind in kinds for key in kind.model_fields if not re.search(rf"[`.]{key}[`.]", configs)] == []
    assert [name for name in Options.model_fields if f"--{name.replace('_', '-')}" not in own_data] == []


def test_every_json_key_is_documented():
    text = (ROOT / "docs" / "file-format.md").read_text(encoding="utf-8")
    table = text.partition("## JSON")[2]
    first_cells = " ".join(re.findall(r"^\| (.*?) \|", table, re.MULTILINE))
    keys = [field.name for field in dataclasses.fields(Run) if field.name[0] != "_" and field.name != "config"]
    assert [key for key in keys if f"`{key}`" not in first_cells] == []


def test_the_architecture_lists_the_layers_in_order():
    text = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    table = text.partition("\n## ")[0]
    first_cells = " ".join(re.findall(r"^\| (`.*?) \|", table, re.MULTILINE))
    assert re.findall(r"`(\w+)", first_cells) == [layer for layer in LAYERS if layer != "__main__"]
