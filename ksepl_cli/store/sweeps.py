"""A stored sweep: a folder of runs, an index of them, and a summary."""

import csv
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ksepl_cli.spec.sweep import label, spell
from ksepl_cli.store.output import written_whole
from ksepl_cli.store.reader import Run, open_run
from ksepl_cli.support.errors import InputError
from ksepl_cli.support.text import csv_cell

INDEX, SUMMARY = "sweep.json", "summary.csv"
INDEX_VERSION = 1
FINISHED = ("complete", "diverged")


@dataclass
class Row:
    values: dict[str, Any]
    path: Path
    run: Run | None = None
    crash: str | None = None

    @property
    def label(self) -> str:
        return label(self.values)

    @property
    def status(self) -> str:
        return "crashed" if self.crash else self.run.status if self.run else "pending"

    @property
    def error(self) -> float | None:
        """The largest of the errors, for a run that reached its end."""
        return max(self.run.errors.values(), default=None) if self.run and self.status == "complete" else None

    @property
    def beta(self) -> float | None:
        return self.run.beta if self.run and self.status == "complete" else None

    def cells(self, axes: list[str]) -> list[str]:
        return [spell(self.values[axis]) if axis in self.values else "" for axis in axes]

    def summary(self) -> dict[str, Any]:
        outcome = self.run.summary() if self.run else {"verdict": None, "estimates": {}, "std": {}, "errors": {}}
        problem = {"reason": self.crash} if self.crash else {}
        return {"label": self.label, "values": self.values, **outcome, "status": self.status, **problem}


@dataclass
class StoredSweep:
    name: str
    folder: Path
    rows: list[Row]

    @property
    def axes(self) -> list[str]:
        return list(dict.fromkeys(key for row in self.rows for key in row.values))

    @property
    def finished(self) -> bool:
        return all(row.status in (*FINISHED, "crashed") for row in self.rows)

    def summary(self) -> dict[str, Any]:
        """What ``--json`` prints."""
        return {
            "name": self.name,
            "status": "complete" if self.finished else "interrupted",
            "path": str(self.folder),
            "seconds": sum(row.run.seconds for row in self.rows if row.run),
            "cases": [row.summary() for row in self.rows],
        }

    def write(self) -> None:
        cases = [{"values": row.values, "file": row.path.name, "crash": row.crash} for row in self.rows]
        with written_whole(self.folder / INDEX) as draft:
            index = {"format_version": INDEX_VERSION, "name": self.name, "cases": cases}
            draft.write_text(json.dumps(index, indent=1), encoding="utf-8")
        with written_whole(self.folder / SUMMARY) as draft, draft.open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows(
                [csv_cell("" if cell is None else str(cell)) for cell in row] for row in self._table()
            )

    def _table(self) -> list[list[Any]]:
        axes = self.axes
        terms = list(dict.fromkeys(term for row in self.rows if row.run for term in row.run.estimates))
        by_term = [(kind, term) for kind in ("estimates", "std", "errors") for term in terms]
        by_term = [
            (kind, term) for kind, term in by_term if any(term in getattr(row.run, kind, ()) for row in self.rows)
        ]
        names = [f"{kind.removesuffix('s')} {term}" for kind, term in by_term]
        table: list[list[Any]] = [
            [*axes, "status", "verdict", "largest error", "beta", *names, "seconds", "file", "reason"]
        ]
        for row in self.rows:
            outcome = row.summary()
            table.append([
                *row.cells(axes),
                row.status, outcome["verdict"], row.error, row.beta,
                *(outcome[kind].get(term) for kind, term in by_term),
                outcome.get("seconds"), row.path.name, outcome.get("reason"),
            ])  # fmt: skip
        return table


def stored_run(path: Path) -> Run | None:
    """None if it is absent or damaged, and so has to be run."""
    try:
        return open_run(path)
    except InputError:
        return None


def open_sweep(folder: Path) -> StoredSweep:
    if not (folder / INDEX).is_file():
        raise InputError(f"{folder}: has no {INDEX}, so it is not a sweep. Give a run, or a folder that a sweep wrote.")
    try:
        index = json.loads((folder / INDEX).read_bytes())
        newer = index["format_version"] > INDEX_VERSION
        cases = [] if newer else index["cases"]
        rows = [Row(dict(case["values"]), folder / Path(case["file"]).name, crash=case["crash"]) for case in cases]
        name = str(index["name"]) if rows else ""
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        rows, newer = [], False
    if newer:
        raise InputError(f"{folder}: is in a format newer than {INDEX_VERSION}. Upgrade ksepl.")
    if not rows:
        raise InputError(f"{folder / INDEX}: is damaged. Run the sweep again; its finished cases are reused.")
    for row in rows:
        row.run = stored_run(row.path)
    return StoredSweep(name, folder, rows)


def open_stored(path: Path, results: Path) -> Run | StoredSweep:
    """The run or sweep at ``path``, or else the one of that name among the ``results``."""
    places = (path, results / path, results / f"{path}.h5")
    path = next((place for place in places if place.exists()), path)
    if path.name in (INDEX, SUMMARY):
        return open_sweep(path.parent)
    return open_sweep(path) if path.is_dir() else open_run(path)
