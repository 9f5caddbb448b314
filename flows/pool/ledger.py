"""The books of delivered days: positions, the homes' accounts, and the profit."""

from typing import Any

import numpy as np
import pandas as pd

from data.arrays import Floats, Ints
from data.notices import Notice
from data.view import View
from flows.market import PRICE, required_prices
from flows.trades import Traded
from optimization.pool.settlement import ACCOUNTS, Delivered
from optimization.settlement import Prices, market_cash

PARTS = ("day_ahead", "intraday", "imbalance", "households")


class Ledger:
    def __init__(self, view: View, positions: Ints, sites: pd.Index) -> None:
        self.view, self.positions, self.sites = view, positions, sites
        self.day_ahead_mw: Floats = np.zeros(len(positions))
        self.intraday_mw: Floats = np.zeros(len(positions))
        self.delivered_kwh, self.untraded_kwh = np.zeros(len(positions)), np.zeros(len(positions))
        self.households = np.zeros(len(positions))
        self.accounts = np.zeros((len(sites), len(ACCOUNTS)))
        self.stock_kwh = np.zeros(len(sites))  # against the shadow, at the end less at the start
        self.own_trades: dict[str, Traded | None] = {}  # of a live day, by market

    def book(self, sites: pd.Index, at: slice, homes: Delivered) -> None:
        self.delivered_kwh[at] += homes.delivered_kwh
        self.untraded_kwh[at] += homes.untraded_kwh
        self.households[at] += homes.owed
        self.accounts[self.sites.get_indexer(sites)] += homes.accounts

    def intervals(self, notices: list[Notice]) -> pd.DataFrame:
        """Energies and cash per interval; income is positive."""
        view, hours, market = self.view, self.view.clock.hours, self.view.settings.market
        day_ahead_mwh, intraday_mwh = self.day_ahead_mw * hours, self.intraday_mw * hours
        supplied_mwh = self.untraded_kwh / 1000 * (view.settings.pool.position == "net-load")
        delivered_mwh = self.delivered_kwh / 1000 + supplied_mwh
        imbalance_mwh = delivered_mwh - day_ahead_mwh - intraday_mwh
        price = required_prices(view, PRICE, self.positions)
        later = {}
        for name, energy_mwh in (("intraday_price", intraday_mwh), ("imbalance_price", imbalance_mwh)):
            known = view.values(name, self.positions)
            adverse = price + np.sign(energy_mwh) * market.assumed_imbalance_premium
            later[name] = np.where(np.isnan(known), adverse, known)
            if count := int((np.isnan(known) & (np.abs(energy_mwh) > 1e-9)).sum()):
                message = (
                    f"{name} is missing in {count} intervals. They are settled at the day-ahead price, "
                    f"moved {market.assumed_imbalance_premium:g} against the pool."
                )
                notices.append(Notice("provisional", message))
        prices = Prices(price, later["intraday_price"], later["imbalance_price"])
        cash = market_cash(prices, day_ahead_mwh, intraday_mwh, delivered_mwh, market.intraday_fee_per_mwh)
        if own := self.own_trades.get("day-ahead"):
            cash["day_ahead"] += own.gain_per_hour(price, 0) * hours
        if own := self.own_trades.get("intraday"):
            cash["intraday"] += own.gain_per_hour(prices.intraday, market.intraday_fee_per_mwh) * hours
        cash["households"] = price * supplied_mwh - self.households
        energies = {"day_ahead_mwh": day_ahead_mwh, "intraday_mwh": intraday_mwh, "delivered_mwh": delivered_mwh}
        columns = {PRICE: price, **energies, "imbalance_mwh": imbalance_mwh, **cash}
        return pd.DataFrame({"time": view.clock.times(self.positions), **columns})

    def summary(self, intervals: pd.DataFrame) -> dict[str, Any]:
        parts = {part: float(intervals[part].sum()) + 0.0 for part in PARTS}
        parts["stored_energy"] = float(self.stock_kwh.sum() * intervals[PRICE].mean() / 1000) + 0.0
        traded_mwh = float((intervals["day_ahead_mwh"] + intervals["intraday_mwh"]).abs().sum())
        imbalance_mwh = float(intervals["imbalance_mwh"].abs().sum())
        return {
            "profit": sum(parts.values()),
            **parts,
            "traded_mwh": traded_mwh,
            "imbalance_mwh": imbalance_mwh,
            "imbalance_share": imbalance_mwh / traded_mwh if traded_mwh else None,
            "currency": self.view.settings.market.currency,
        }

    def trades(self) -> pd.DataFrame:
        times = self.view.clock.times(self.positions)
        return pd.DataFrame({"time": times, "day_ahead_mw": self.day_ahead_mw, "intraday_mw": self.intraday_mw})
