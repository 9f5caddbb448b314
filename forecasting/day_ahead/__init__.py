"""Prices forecast at the gate, for the delivery day and the day after."""

from collections.abc import Callable
from functools import partial

from data.view import View
from forecasting.cache import ModelCache
from forecasting.day_ahead.naive import Naive
from forecasting.day_ahead.pooled import PooledLightGBM
from forecasting.model import Model, Task
from forecasting.walk_forward import Forecaster, Refitted

_MODELS: dict[str, Callable[[Task], Model]] = {
    "naive-day": partial(Naive, period_days=1),
    "naive-week": partial(Naive, period_days=7),
    "lightgbm": PooledLightGBM,
}
NAMES = ("default", *_MODELS)


def forecaster(view: View, task: Task, name: str, cache: ModelCache | None) -> Forecaster:
    name = "lightgbm" if name == "default" else name
    return Refitted(view, task, name, _MODELS[name], cache)
