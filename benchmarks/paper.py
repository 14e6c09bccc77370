"""Reproduce the paper's experiments, and measure why the defaults differ from it.

    python benchmarks/paper.py [--n-jobs 4] [--reps 1000] [--figures docs/figures]

It prints the tables of docs/paper.md and writes its figures. The results do not
depend on --n-jobs.
"""

import argparse
import sys
import warnings
from dataclasses import dataclass
from pathlib import Path

import paper_defaults
import paper_experiments
import paper_figures
import paper_lalonde

import ecborrow as ecb


@dataclass(frozen=True)
class Runner:
    """Every simulation has one seed, so that methods meet the same data."""

    reps: int
    n_jobs: int
    seed: int = 1

    def __call__(self, scenario, plan, times=1):
        reps = max(2, round(times * self.reps))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ecb.BorrowingWarning)  # printed below
            found = ecb.simulate(
                scenario, plan, reps=reps, seed=self.seed, n_jobs=self.n_jobs
            )
        for note in found.notes:
            print(f"{plan}: {note}", file=sys.stderr)
        return found


def measure(run):
    return {
        "validation": paper_experiments.validation(run),
        "robustness": paper_experiments.robustness(run),
        "splits": paper_lalonde.splits(run),
        "drift": paper_defaults.drift(run),
        "units": paper_defaults.units(run),
        "recalibration": paper_defaults.recalibration(run),
        "small": paper_defaults.small_trials(run),
    }


def report(found, folder):
    tables = {
        "Experiment 1: standard deviations": paper_experiments.validation_table(
            found["validation"]
        ),
        "Experiment 2": paper_experiments.robustness_table(found["robustness"]),
        "Table 1": paper_lalonde.table(found["splits"]),
        "The guards under drift": paper_defaults.drift_table(found["drift"]),
        "The outcome's units": found["units"],
        "Recalibration": found["recalibration"],
        "Small trials: coverage of the effect": found["small"],
    }
    for title, table in tables.items():
        print(f"## {title}\n\n{table.to_markdown(index=False, floatfmt='.3f')}\n")

    folder.mkdir(parents=True, exist_ok=True)
    for name in ("validation", "robustness", "splits", "drift"):
        figure = getattr(paper_figures, name)(found[name])
        figure.savefig(folder / f"paper_{name}.png", dpi=110)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--reps", type=int, default=1000)
    parser.add_argument("--n-jobs", type=int, default=1)
    docs = Path(__file__).parents[1] / "docs"
    parser.add_argument("--figures", type=Path, default=docs / "figures")
    options = parser.parse_args()
    report(measure(Runner(options.reps, options.n_jobs)), options.figures)


if __name__ == "__main__":
    main()
