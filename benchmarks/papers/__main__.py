"""Rerun the papers' experiments: print their tables, and redraw their plots in docs/images."""

import argparse
from importlib import import_module
from pathlib import Path

from matplotlib.figure import Figure

EXPERIMENTS = ("perelman", "tenno", "gritsyuk", "imbedding", "tikhonov")
IMAGES = Path(__file__).resolve().parents[2] / "docs" / "images"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.papers", description=__doc__)
    parser.add_argument("--only", choices=EXPERIMENTS, help="run one experiment")
    parser.add_argument("--images", type=Path, default=IMAGES, help="the folder for the plots")
    arguments = parser.parse_args()
    arguments.images.mkdir(parents=True, exist_ok=True)
    for name in [arguments.only] if arguments.only else EXPERIMENTS:
        experiment = import_module(f"benchmarks.papers.{name}")
        report = experiment.run()
        print(f"## {report.title}\n\n{report.markdown()}\n", flush=True)
        figure = Figure(figsize=(9, 3.2), dpi=100, layout="constrained")
        experiment.plot(figure)
        figure.savefig(arguments.images / f"{name}.png", metadata={"Software": None})


if __name__ == "__main__":
    main()
