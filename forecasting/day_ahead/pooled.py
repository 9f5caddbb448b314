"""One LightGBM across all hours of the day. It is direct: no forecast is fed back as an input."""

from pathlib import Path

import numpy as np

from data.arrays import Floats, Ints
from data.clock import DAY
from data.files import read_json, write_json
from data.view import View
from features import calendar
from features.day_ahead import HOURS, Windows, filled, hourly
from features.scaling import PriceScale
from forecasting.model import Model

_PARAMETERS = {"objective": "huber", "alpha": 0.3, "learning_rate": 0.1, "num_threads": 1, "deterministic": True}


class PooledLightGBM(Model):
    def fit(self, view: View) -> None:
        import lightgbm

        first, last = (day.date() for day in view.clock.wall(np.array(view.span(self.task.series))))
        windows = Windows(view, max(first + 3 * DAY, last - 1092 * DAY), last)
        self.drivers = [name for name in view.names if view.catalogue[name].kind == "forecast"]
        rows, scale = self._rows(windows)
        target = scale.compress(hourly(windows.outcome(self.task.series))).ravel()
        known = np.isfinite(target)
        parameters = _PARAMETERS | {"verbose": -1, "force_col_wise": True, "seed": view.settings.seed}
        self.booster = lightgbm.train(parameters, lightgbm.Dataset(rows[known], target[known]), 200)

    def predict(self, view: View, issued_at_s: Ints, positions: Ints) -> Floats:
        wall = view.clock.wall(positions)
        rows, scale = self._rows(Windows(view, wall[0].date(), wall[0].date()))
        return scale.expand(np.asarray(self.booster.predict(rows, num_threads=1))[None])[0, wall.hour]

    def save(self, folder: Path) -> None:
        self.booster.save_model(folder / "trees.txt")
        write_json(folder / "drivers.json", self.drivers)

    def load(self, folder: Path) -> None:
        import lightgbm

        self.booster = lightgbm.Booster(model_file=folder / "trees.txt")
        self.drivers = read_json(folder / "drivers.json")

    def _rows(self, windows: Windows) -> tuple[Floats, PriceScale]:
        prices = filled(windows.hours(self.task.series))
        scale = PriceScale.of(prices[:, 1:8])
        scaled = scale.compress(prices)
        columns = [scaled[:, 1], scaled[:, 2], scaled[:, 7], scaled[:, 1:8].mean(axis=1), scaled[:, 1, -1:]]
        columns += [np.arange(HOURS), calendar.day_type(windows.days, windows.view.settings.market.country)[:, None]]
        for name in self.drivers:
            driver = filled(windows.hours(name))
            columns += [driver[:, 0], driver[:, 0] - driver[:, 1], driver[:, 0] - driver[:, 1:8].mean(axis=1)]
        return np.stack(np.broadcast_arrays(*columns), axis=-1).reshape(-1, len(columns)), scale
