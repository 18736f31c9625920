import io
import json
import sys
from dataclasses import dataclass

import pytest
from hypothesis import settings

from ksepl_cli.cli.main import main

settings.register_profile("quick", max_examples=100, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@dataclass
class Answer:
    code: int
    out: str
    err: str

    @property
    def json(self):
        def refuse(constant):
            raise ValueError(f"{constant} is not strict JSON")

        return json.loads(self.out, parse_constant=refuse)


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def ksepl(capsys, monkeypatch):
    """Runs the command in this process. An exception that would reach a user fails the test."""

    def call(*arguments, stdin=b""):
        monkeypatch.setattr(sys, "argv", ["ksepl", *map(str, arguments)])
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BufferedReader(io.BytesIO(stdin))))
        capsys.readouterr()
        with pytest.raises(SystemExit) as stopped:
            main()
        return Answer(stopped.value.code or 0, *capsys.readouterr())

    return call
