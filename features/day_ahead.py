"""Series as [day, lag, hour] windows on the local clock, each day as it was known at its own gate."""

from datetime import date

import numpy as np
import pandas as pd

from data.arrays import Floats
from data.clock import DAY
from data.view import View

HOURS = 24
LAG_DAYS = 14


class Windows:
    """The delivery days from `first` to `last`."""

    def __init__(self, view: View, first: date, last: date) -> None:
        self.view = view
        self.days = np.arange(first, last + DAY, dtype="datetime64[D]")
        self._gates_s = view.clock.gates_s(pd.DatetimeIndex(self.days))
        self._grid = view.clock.slot_positions(pd.date_range(first - LAG_DAYS * DAY, last + DAY))
        self._rows = np.arange(len(self.days)) + LAG_DAYS

    def slots(self, name: str, lags: range) -> Floats:
        """[day, lag, slot], NaN where unknown at the gate. Lag 0 is the delivery day."""
        positions = self._grid[self._rows[:, None] - np.array(lags)]
        return self.view.values(name, positions, self._gates_s[:, None, None])

    def hours(self, name: str) -> Floats:
        """[day, lag, hour] for the lags from 0 to `LAG_DAYS`."""
        return hourly(self.slots(name, range(LAG_DAYS + 1)))

    def outcome(self, name: str, days_later: int = 0) -> Floats:
        """[day, slot]: what came of each day, as far as the view knows."""
        return self.view.values(name, self._grid[self._rows + days_later])


def hourly(slots: Floats) -> Floats:
    return slots.reshape(*slots.shape[:-1], HOURS, -1).mean(axis=-1)


def filled(window: Floats) -> Floats:
    """An unknown value takes that of the day before, else the day after, else the window's mean, if there is one."""
    window = window.copy()
    lags = window.shape[1]
    for lag, source in [(lag, lag + 1) for lag in range(lags - 2, -1, -1)] + [(lag, lag - 1) for lag in range(1, lags)]:
        np.copyto(window[:, lag], window[:, source], where=np.isnan(window[:, lag]))
    known = np.isfinite(window[:, 0])
    with np.errstate(invalid="ignore"):
        mean = np.nansum(window[:, 0], axis=1) / known.sum(axis=1)
    return np.where(np.isnan(window), mean[:, None, None], window)
