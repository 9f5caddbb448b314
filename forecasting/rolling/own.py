"""Users' own models, named `my_file.py:MyClass` or `module:MyClass`."""

import hashlib
import importlib
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from data.arrays import Floats, Ints
from data.errors import FlexbidError, SettingsError, suggestion
from data.view import View
from features.rolling import Layout, Table
from forecasting.model import Model, Task
from forecasting.rolling.rows import task_rows

_MAX_ROWS = 140_000


class Estimator(Model):
    """Wraps a class with scikit-learn's `fit` and `predict`. Unknown inputs are filled with their median."""

    def __init__(self, task: Task, name: str, make: Callable[[], Any]) -> None:
        super().__init__(task)
        self._name, self._make = name, make

    def fit(self, view: View) -> None:
        rows = task_rows(view, self.task, _MAX_ROWS)
        self._layout = Layout.learn(view, self.task.series, rows.issued_at_s)
        inputs = self._inputs(view, rows.issued_at_s, rows.positions).dropna(axis=1, how="all")
        self._medians = inputs.median()
        self._estimator = _users(self._name, "start without arguments", self._make)
        actual = pd.Series(rows.actual, inputs.index, name=self.task.series)
        _users(self._name, "fit", partial(self._estimator.fit, inputs.fillna(self._medians), actual))

    def predict(self, view: View, issued_at_s: Ints, positions: Ints) -> Floats:
        # One issue at a time: in a batch, a later row's inputs hold the outcome of an earlier row.
        inputs = self._inputs(view, issued_at_s, positions)[self._medians.index].fillna(self._medians)
        values = np.empty(len(positions))
        for issue_s in np.unique(issued_at_s):
            rows = issued_at_s == issue_s
            values[rows] = _users(self._name, "predict one number per row", partial(self._numbers, inputs[rows]))
        return values

    def _numbers(self, inputs: pd.DataFrame) -> Floats:
        return np.asarray(self._estimator.predict(inputs), "float64").reshape(len(inputs))

    def _inputs(self, view: View, issued_at_s: Ints, positions: Ints) -> pd.DataFrame:
        table = Table(view, self._layout, issued_at_s, positions)
        return pd.DataFrame(table.columns, view.clock.times(positions).rename("time"))


def own_model(name: str) -> Callable[[Task], Model]:
    source, _, class_name = name.rpartition(":")
    if source.endswith(".py"):
        module = _run_file(Path(source), name)
    else:
        module = _users(name, "be imported", partial(importlib.import_module, source))
    found = getattr(module, class_name, None)
    if not isinstance(found, type):
        classes = [key for key, value in vars(module).items() if isinstance(value, type)]
        raise SettingsError(f"{source} has no class {class_name}. {suggestion(class_name, classes) if classes else ''}")
    if issubclass(found, Model):
        return lambda task: _users(name, "start with a task", partial(found, task))
    if not all(callable(getattr(found, method, None)) for method in ("fit", "predict")):
        raise SettingsError(f"{name} needs the methods fit(X, y) and predict(X), or the base forecasting.model.Model.")
    return partial(Estimator, name=name, make=found)


def _run_file(path: Path, name: str) -> ModuleType:
    """From its text, since Python's own cache can miss an edit that is made within a second."""
    if not path.is_file():
        raise SettingsError(f"The model {name} needs the file {path.resolve()}, which does not exist.")
    module = ModuleType(f"flexbid_own_{hashlib.sha256(bytes(path.resolve())).hexdigest()[:16]}")
    module.__file__, sys.modules[module.__name__] = str(path.resolve()), module
    _users(name, "be loaded", lambda: exec(compile(path.read_bytes(), path, "exec"), vars(module)))
    return module


def _users(name: str, action: str, call: Callable[[], Any]) -> Any:
    try:
        return call()
    except Exception as error:
        raise FlexbidError(f"The model {name} failed to {action}. {type(error).__name__}: {error}") from error
