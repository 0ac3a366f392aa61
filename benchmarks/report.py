"""Run the benchmarks and print them as Markdown tables."""

import os
import platform
import sys
from importlib import import_module, metadata
from pathlib import Path
from typing import Any

from timing import Growth, Race, measure


def collected(name: str) -> list[Any]:
    """The list of this name from every file here that has one."""
    files = [
        path
        for path in sorted(Path(__file__).parent.glob("*.py"))
        if f"\n{name} " in path.read_text() or f"\n{name}:" in path.read_text()
    ]
    return [item for path in files for item in getattr(import_module(path.stem), name)]


def duration(seconds: float) -> str:
    unit, scale = ("s", 1) if seconds >= 1 else ("ms", 1e3) if seconds >= 1e-3 else ("us", 1e6)
    return f"{float(f'{seconds * scale:.3g}'):g} {unit}"


def race_row(race: Race, timeout: float) -> list[str]:
    rounds = [(measure(race.ours, timeout), measure(race.theirs, timeout))]
    # A machine's speed drifts, so quick rows take turns and report their middle round.
    if all(side.seconds < 1 for side in rounds[0]):
        rounds += [(measure(race.ours, timeout), measure(race.theirs, timeout)) for _ in range(2)]
    ours, theirs = sorted(rounds, key=lambda pair: pair[1].seconds / pair[0].seconds)[
        len(rounds) // 2
    ]
    times = [side.failure or duration(side.seconds / race.calls) for side in (ours, theirs)]
    if ours.failure or theirs.failure:
        outcome = "-"
    elif not (outcome := race.verdict(ours.answer, theirs.answer)):
        outcome = f"{float(f'{theirs.seconds / ours.seconds:.3g}'):g}x"
    return [race.name, race.peer, *times, outcome]


def growth_rows(series: Growth, timeout: float) -> list[list[str]]:
    rows = []
    for size, side in series.sides.items():
        result = measure(side, timeout, memory=True)
        cells = [result.failure, "-"]
        if not result.failure:
            cells = [duration(result.seconds), f"{result.megabytes:.1f} MB"]
        rows.append(["" if rows else series.name, size, *cells])
    return rows


def show(*cells: str) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def versions() -> str:
    found = []
    for name in ["numpy", "scipy", "daqp", "ampyc", "polytope", "cvxopt", "pytope", "cvxpy"]:
        try:
            found.append(f"{name} {metadata.version(name)}")
        except metadata.PackageNotFoundError:
            found.append(f"no {name}")
    return ", ".join(found)


def main(word: str, timeout: float) -> None:
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    print(versions(), end="\n\n")
    show("Work", "Beside", "Ours", "Theirs", "Speed-up")
    show(*["---"] * 5)
    for race in collected("RACES"):
        if word.lower() in race.name.lower():
            show(*race_row(race, timeout))
    print()
    # Each side's process imports this file, and some must not have imported our packages.
    import_module("safe_sets").widths(word, timeout)
    print()
    show("Work", "Size", "Time", "Peak memory")
    show(*["---"] * 4)
    for series in collected("GROWTH"):
        if word.lower() in series.name.lower():
            for row in growth_rows(series, timeout):
                show(*row)


if __name__ == "__main__":
    main(sys.argv[1], float(sys.argv[2]))
