"""LightGBM that gives the same trees on every run, kept as text."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from data.arrays import Floats

if TYPE_CHECKING:
    from lightgbm import Booster

_REPEATABLE = {"num_threads": 1, "deterministic": True, "force_col_wise": True, "verbose": -1}


def train(rows: Floats, targets: Floats, parameters: dict[str, Any], weights: Floats | None = None) -> "Booster":
    import lightgbm

    return lightgbm.train(parameters | _REPEATABLE, lightgbm.Dataset(rows, targets, weight=weights))


def predict(booster: "Booster", rows: Floats) -> Floats:
    return np.asarray(booster.predict(rows, num_threads=1))


def from_text(text: str) -> "Booster":
    import lightgbm

    return lightgbm.Booster(model_str=text)


def save(booster: "Booster", folder: Path) -> None:
    (folder / "trees.txt").write_text(booster.model_to_string(), encoding="utf-8")


def load(folder: Path) -> "Booster":
    return from_text((folder / "trees.txt").read_text(encoding="utf-8"))
