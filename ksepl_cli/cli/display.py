"""Results on the terminal. Users' text is never taken for markup."""

import json
import sys
from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from typer import Exit

from ksepl_cli.store.reader import Run, equation_of, known_values, true_values
from ksepl_cli.support.digits import equation, rounded
from ksepl_cli.support.errors import log
from ksepl_cli.support.text import printable

if TYPE_CHECKING:
    from ksepl_cli.store.sweeps import Row, StoredSweep


RUNS_SHOWN = 8  # --json has them all


def print_json(data: dict[str, Any]) -> None:
    print(json.dumps(data, allow_nan=False), flush=True)


def print_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for name in header:
        table.add_column(printable(name), overflow="fold")
    for row in rows:
        table.add_row(*map(printable, row))
    Console(markup=False, highlight=False, emoji=False, width=None if sys.stdout.isatty() else 10_000).print(table)


def _short(value: float | None, form: str = ".1e") -> str:
    return "" if value is None else format(value, form)


def _percent(share: float) -> str:
    return f"{share:.2%}" if share < 0.9999 else "over 99.99%"


def _print_function(name: str, function: dict[str, Any], unit: str) -> None:
    rows = list(zip(function["at"], function["value"], function["std"], strict=True))
    header = [function["variable"], f"{name}({function['variable']})" + f" in {unit}" * bool(unit), "std"]
    print_table(
        header, [[f"{at:.4g}", rounded(value, std), _short(std)] for at, value, std in rows[:: len(rows) // 10]]
    )
    constant = function["constant"]
    print(
        printable(
            f"\n{name} varies: a constant would not do.\n"
            if constant is None
            else f"\nA constant {name} = {constant:.4g} would do.\n"
        )
    )


def print_run(run: Run, as_json: bool, with_notes: bool = False) -> None:
    if as_json:
        print_json(run.summary())
        return
    known, written = known_values(run.config), "text" in run.config["equation"]
    columns = {
        "parameter" if written else "term": list(run.estimates),
        "estimate": [rounded(value, run.std.get(name)) for name, value in run.estimates.items()],
        "std": [_short(value) for value in run.std.values()],
        "unit": [run.units.get(name, "") for name in run.estimates if run.units.keys() & run.estimates.keys()],
    }
    if run.errors:
        truth = true_values(run.config)
        columns["truth"] = [rounded(truth[name]) if name in truth else "" for name in run.estimates]
        columns["error"] = [_short(run.errors.get(name)) for name in run.estimates]
    if not all(run.identifiable.values()):
        columns["identifiable"] = ["yes" if run.identifiable[name] else "no" for name in run.estimates]
    for number, own in enumerate(run.runs[:RUNS_SHOWN], start=1):
        columns[f"run {number} alone"] = [
            f"{rounded(own['estimates'][name], own['std'][name])} +- {own['std'][name]:.0e}" for name in run.estimates
        ]
    if columns := {name: cells for name, cells in columns.items() if cells}:
        print_table(list(columns), list(zip(*columns.values(), strict=True)))
        print()
    for name, function in run.functions.items():
        _print_function(name, function, run.units.get(name, ""))
    shown = {name: f"{value:.12g}" for name, value in known.items()}
    shown |= {
        name: rounded(value, run.std[name]) if name in run.std else f"{value:.6g}"
        for name, value in run.estimates.items()
    }
    reached = "before the first observation" if run.time is None else f"at t = {run.time:g}"
    lines = [
        *(run.notes if with_notes else ()),
        equation_of(run.config).spelled(shown.get)
        if written
        else equation(known, run.estimates, run.std, run.config["equation"]["forcing"]),
        *(
            [f"The fit explains {_percent(run.explained)} of the variance."]
            if run.explained and "data" in run.config
            else ()
        ),
        f"Verdict: {run.verdict}. {run.reason}",
        *([f"Convergence rate beta: {run.beta:.3g}"] if run.beta is not None else ()),
        *([f"Updates skipped as singular or unstable: {run.skipped}"] if run.skipped else ()),
        f"{run.status.capitalize()} {reached}, after {run.seconds:.2f} s: {run.path}",
    ]
    print(printable("\n".join(lines)))


def conclude(run: Run, as_json: bool) -> None:
    """Print a run that has just ended, and exit with its code."""
    print_run(run, as_json)
    if run.status == "diverged":
        log.error(run.reason)
        raise Exit(1)
    if run.status == "interrupted":
        log.info("Interrupted. Give the same command with --resume, and without --force, to go on.")
        raise Exit(130)


def report_case(row: "Row", ended: int, total: int) -> None:
    outcome = row.crash or (row.run.reason if row.run and row.status == "diverged" else "")
    if row.run and not outcome:
        outcome = row.run.verdict + ("" if row.error is None else f", error {row.error:.1e}")
    log.info("[%d/%d] %s: %s. %s", ended, total, row.label, row.status, outcome)


def print_sweep(sweep: "StoredSweep", as_json: bool) -> None:
    from ksepl_cli.store.sweeps import SUMMARY

    if as_json:
        print_json(sweep.summary())
        return
    axes = sweep.axes
    rows = [
        [
            *row.cells(axes),
            row.status,
            row.run.verdict if row.run and row.status == "complete" else "",
            _short(row.error),
            _short(row.beta, ".2f"),
        ]
        for row in sweep.rows
    ]
    print_table([*axes, "status", "verdict", "largest error", "beta"], rows)
    counts = ", ".join(f"{count} {status}" for status, count in Counter(row.status for row in sweep.rows).items())
    print(printable(f"\n{counts}: {sweep.folder / SUMMARY}"))
