"""Reading a text table of 200 MB: the time and the peak memory of `ksepl check`."""

import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.common import peak_megabytes, report

SIZE = 200e6
NOISE = np.random.default_rng(0).standard_normal((1000, 256))


def wide(block):
    header = "" if block else "t," + ",".join(map(str, range(256))) + "\n"
    return header + "".join(f"{1000 * block + n},{','.join(map(repr, row))}\n" for n, row in enumerate(NOISE.tolist()))


def long(block):
    rows = (f"{1000 * block + n},{x / 8},{u:.9f}\n" for n, row in enumerate(NOISE.tolist()) for x, u in enumerate(row))
    return ("" if block else "t,x,u\n") + "".join(rows)


def logger(block):
    """Dates, semicolons, decimal commas and gaps."""
    dates = np.datetime64("2025-01-01T00:00:00") + 1000 * block + np.arange(1000)
    cells = [
        ";".join("" if u > 3 else f"{20 + u:.4f}" for u in row).replace(".", ",") for row in NOISE[:, :16].tolist()
    ]
    header = "" if block else "time;" + ";".join(f"T {5 * n} cm" for n in range(16)) + "\n"
    return header + "".join(f"{date};{row}\n" for date, row in zip(dates, cells, strict=True))


def main(path):
    for table, numbers in ((wide, 257_000), (long, 3 * 256_000), (logger, 17_000)):
        with path.open("w") as file:
            blocks = 0
            while file.tell() < SIZE:
                blocks += bool(file.write(table(blocks)))
        began = time.perf_counter()
        peak = peak_megabytes("check", path)
        report(f"{table.__name__} table: seconds", time.perf_counter() - began, 15)
        report(
            "    peak memory / the size of its numbers",
            peak * 2**20 / (8 * numbers * blocks),
            5,
            detail=f"{peak:.0f} MB",
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary) / "table.csv")
