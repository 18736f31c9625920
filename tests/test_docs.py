"""The docs' commands and programs run, and what they list is what exists."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from ksepl_cli.spec import experiment, sections
from ksepl_cli.spec.fields import Section
from ksepl_cli.spec.options import Options
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page):
    return re.findall(r"^```(sh|python|yaml)\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.skipif(os.name != "posix", reason="the examples are for a POSIX shell")
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_examples_run_in_order(page):
    """A yaml block is a file, named by its first line. Installing and clusters are in bash blocks, which do not run."""
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for language, code in blocks(page):
        if language == "yaml":
            Path(code.splitlines()[0].removeprefix("# ")).write_text(code)
            continue
        command = ["bash", "-eo", "pipefail", "-c", code] if language == "sh" else [sys.executable, "-c", code]
        done = subprocess.run(command, capture_output=True, text=True, env=environment)
        assert done.returncode == 0, f"{code}\n{done.stderr}"


@each_page
def test_what_a_page_names_exists(ksepl, page):
    text = page.read_text(encoding="utf-8")
    for link in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / link).exists()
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
