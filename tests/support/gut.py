"""The mouse gut model of Stein et al. (2013), read from beside the checkout where it is there."""

import csv
from pathlib import Path

import pytest

from equishift.models import LotkaVolterra

FOLDER = Path(__file__).parents[3] / "shared" / "data"
INTERACTIONS = FOLDER / "stein2013_interactions.csv"
GROWTH = FOLDER / "stein2013_growth.csv"

HEALTHY = [9.29901755, 0, 12.30851873, 3.16266637, 0, 0, 0, 0, 0, 0, 0]
DIFFICILE = [0, 0, 0, 0.98442553, 1.88204338, 1.48710055, 0.02138188, 0.02370399, 2.26513975, 0, 2.77093746]

needs_gut = pytest.mark.skipif(not INTERACTIONS.exists(), reason="the gut model's files are not here")


def gut_request():
    """Return the model as a request spells it."""
    header, *rows = csv.reader(INTERACTIONS.read_text().splitlines())
    return {
        "kind": "lotka_volterra",
        "growth_rates": [float(line) for line in GROWTH.read_text().splitlines()[1:]],
        "interactions": [[float(cell) for cell in row[1:]] for row in rows],
        "names": header[1:],
    }


def gut_model():
    request = gut_request()
    return LotkaVolterra(request["growth_rates"], request["interactions"], request["names"])
