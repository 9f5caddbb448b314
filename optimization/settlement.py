"""Cash from the three markets."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from data.arrays import Floats

_SMOOTHING_HOURS = 3
_TAIL_SHARE = 0.005


class Prices(NamedTuple):
    day_ahead: Floats
    intraday: Floats
    imbalance: Floats


def market_cash(
    prices: Prices, day_ahead_mwh: Floats, intraday_mwh: Floats, delivered_mwh: Floats, intraday_fee: float
) -> dict[str, Floats]:
    """Per interval; income is positive. A price that is missing does not matter where nothing is traded at it."""

    def paid(price: Floats, energy_mwh: Floats) -> Floats:
        return np.where(energy_mwh == 0, 0.0, -price * energy_mwh)

    return {
        "day_ahead": paid(prices.day_ahead, day_ahead_mwh),
        "intraday": paid(prices.intraday, intraday_mwh) - intraday_fee * np.abs(intraday_mwh),
        "imbalance": paid(prices.imbalance, delivered_mwh - day_ahead_mwh - intraday_mwh),
    }


def imbalance_premiums(day_ahead: Floats, imbalance: Floats, hours: float) -> tuple[Floats, Floats]:
    """The expected loss per MWh short and per MWh long, from [scenario, interval] prices.

    Gains are not counted: a strategy that hoped for them would be betting on the imbalance price.
    """
    spread = imbalance - day_ahead
    spread = np.clip(spread, *np.quantile(spread, [_TAIL_SHARE, 1 - _TAIL_SHARE]))
    width = int(_SMOOTHING_HOURS / hours) | 1
    short, long = (uniform_filter1d(np.maximum(sign * spread, 0).mean(axis=0), width) for sign in (1, -1))
    return np.maximum(short, 0), np.maximum(long, 0)
