"""Redraw the paper's figures: `python -m figures [--url URL] [--output DIR]`."""

import argparse
import sys
import warnings
from contextlib import nullcontext
from pathlib import Path

import matplotlib

from equishift_client import Client, EquishiftError, EquishiftWarning
from figures import community, iterated_protocol, logistic, periodic
from figures.own_service import own_service
from figures.style import STYLE

FIGURES = {
    "figure-1.png": iterated_protocol,
    "figure-2.png": logistic,
    "figure-3.png": periodic,
    "figure-4.png": community,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m figures", description="Redraw the paper's figures.")
    parser.add_argument("--url", help="a running service; by default, one is started and stopped again")
    parser.add_argument("--output", type=Path, default=Path(__file__).parents[1] / "docs" / "images")
    options = parser.parse_args()
    options.output.mkdir(parents=True, exist_ok=True)
    matplotlib.rcParams.update(STYLE)
    # The service rightly warns of the printed formulas and of the paper's strong noise.
    warnings.simplefilter("ignore", EquishiftWarning)
    with nullcontext(options.url) if options.url else own_service() as url, Client(url) as client:
        for name, module in FIGURES.items():
            module.draw(module.fetch(client)).savefig(options.output / name, metadata={"Software": None})
            print(options.output / name)


if __name__ == "__main__":
    try:
        main()
    except EquishiftError as error:
        sys.exit(str(error))
