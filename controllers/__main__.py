"""`python -m controllers`: the DC-DC converter case study."""

import argparse
from collections.abc import Sequence
from pathlib import Path

import controllers as ct
from controllers.case_study.report import allocation_table, comparison_table, design_table
from controllers.case_study.study import run_study


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the study, print its tables and write its figures."""
    parser = argparse.ArgumentParser(
        prog="python -m controllers",
        description="Design the stochastic tube MPC for a DC-DC converter, simulate it beside "
        "the other controllers, print the results and write the figures.",
    )
    parser.add_argument(
        "--out",
        type=Path,
        default=Path("case-study"),
        help="folder for the figures (default: %(default)s)",
    )
    parser.add_argument(
        "--runs",
        type=int,
        default=10_000,
        help="closed loops for each controller (default: %(default)s)",
    )
    parser.add_argument("--seed", type=int, default=0, help="random seed (default: %(default)s)")
    options = parser.parse_args(arguments)
    if options.runs < 1:
        parser.error(f"--runs must be at least 1, not {options.runs}")
    if options.seed < 0:
        parser.error(f"--seed must be at least 0, not {options.seed}")
    try:
        options.out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"cannot make the folder {options.out} ({error.strerror}); change --out")

    entries = run_study(options.runs, options.seed)
    paper = entries[0].mpc
    assert isinstance(paper, ct.StochasticTubeMPC)
    design = design_table(paper, entries[0].run)
    print(design, comparison_table(entries), allocation_table(entries), sep="\n\n")

    from controllers.case_study.figures import write_figures

    try:
        paths = write_figures(paper, entries, options.seed, options.out)
    except OSError as error:
        parser.error(f"cannot write into {options.out} ({error.strerror}); change --out")
    print(f"\nFigures in {options.out}: {', '.join(path.name for path in paths)}")


if __name__ == "__main__":
    main()
