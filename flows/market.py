"""The price forecasts that every portfolio bids on."""

from datetime import date

import numpy as np

from data.clock import DAY
from data.errors import MissingDataError
from data.notices import Notice
from data.view import View
from forecasting.cache import ModelCache
from forecasting.model import Task
from forecasting.registry import forecaster
from forecasting.scenarios import Sampled, sample_against, sample_day_ahead

PRICE = "day_ahead_price"
_MAX_PRICE_AGE_DAYS = 7


class MarketForecasts:
    def __init__(self, view: View, cache: ModelCache | None = None) -> None:
        self.view = view
        self.day_ahead = forecaster(view, Task(PRICE), view.settings.forecast.price_model, cache)

    def sample(self, day: date, notices: list[Notice]) -> dict[str, Sampled]:
        """Each price over the delivery day and the day after, with its past errors."""
        known = self.view.until(self.view.clock.gate(day))
        self._check_prices(known, day, notices)
        sampled = {PRICE: sample_day_ahead(self.day_ahead, day)}
        if not sampled[PRICE].error_days:
            notices.append(Notice("history", "There are no past price errors yet, so price scenarios are all alike."))
        for series in ("intraday_price", "imbalance_price"):
            sampled[series] = sample_against(self.day_ahead, sampled[PRICE], series, None, day)
        return sampled

    @staticmethod
    def _check_prices(known: View, day: date, notices: list[Notice]) -> None:
        clock = known.clock
        last_day = clock.day_of(clock.times(np.array(known.span(PRICE)))[1])
        if last_day < day - _MAX_PRICE_AGE_DAYS * DAY:
            raise MissingDataError(
                f"The last {PRICE} before the gate is of {last_day}, too old to bid on {day}. "
                "Ingest later prices, or choose a day with --day."
            )
        if last_day < clock.day_of(clock.gate(day)):
            notices.append(Notice("late source", f"The last {PRICE} is of {last_day}.", fallback=True))
