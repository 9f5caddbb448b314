"""Finds a forecaster by its task and name."""

from data.errors import SettingsError
from data.view import View
from forecasting import day_ahead
from forecasting.cache import ModelCache
from forecasting.model import Task
from forecasting.walk_forward import Forecaster


def forecaster(view: View, task: Task, name: str = "default", cache: ModelCache | None = None) -> Forecaster:
    if task.horizon is not None:
        raise SettingsError(f"{task.series} is forecast at the gate only. Leave out the horizon.")
    if name not in day_ahead.NAMES:
        raise SettingsError(f"There is no model {name} for {task.series}. Choose from: {', '.join(day_ahead.NAMES)}.")
    return day_ahead.forecaster(view, task, name, cache)
