"""The walk-forward backtest: bid at each gate, clear, deliver and settle, with the nightly run's code."""

from collections.abc import Callable, Mapping
from datetime import date
from functools import reduce
from operator import add

import numpy as np
import pandas as pd

from data.arrays import Floats
from data.clock import DAY, days_between
from data.meters import Meters
from data.notices import Notice
from flows.market import PRICE, MarketForecasts
from flows.pool.bidding import pool_orders
from flows.pool.block import Block
from flows.pool.history import History
from flows.pool.ledger import Ledger, required_prices
from flows.pool.outlook import draw_outlook, learn_from_sample
from flows.pool.readings import read_block, read_sample, tradable
from flows.pool.results import DispatchFile
from flows.pool.schedule import Schedule, block_position, dispatch
from forecasting.sites.block import forecast_sites
from forecasting.sites.shared import sample_of
from optimization.orders import clear
from optimization.pool.delivery import Charge
from optimization.pool.problem import Strategy
from optimization.pool.settlement import settle_homes


class Trader:
    """One strategy's state through a backtest."""

    def __init__(self, history: History, strategy: Strategy, ledger: Ledger, dispatched: DispatchFile) -> None:
        self.history, self.strategy, self.ledger, self.dispatched = history, strategy, ledger, dispatched
        self.charges = [Charge(start, start) for start in map(history.initial_kwh, history.roster.blocks)]
        self.schedules: dict[date, list[Schedule]] = {}
        self.notices: list[Notice] = []

    def bid(self, blocks: list[Block], now: int | None) -> None:
        """`now` is the step that today's delivery has reached; the first bid has no today."""
        history, outlook = self.history, blocks[0].outlook
        clock, day = history.clock, outlook.day
        today = self.schedules.get(day - DAY, [None] * len(blocks))
        offers = [
            block.bid(self.strategy, charge, block.before if now is None else now, schedule)
            for block, charge, schedule in zip(blocks, self.charges, today, strict=True)
        ]
        totals = reduce(add, (totals for _, _, totals in offers))
        orders = pool_orders(history.settings, outlook, totals, self.notices)
        price = required_prices(history.view, PRICE, clock.positions(day))
        position_mw = self.ledger.day_ahead_mw[self._steps(day)] = clear(orders, price, history.settings.market.lot_mw)
        position_kwh = position_mw * 1000 * clock.hours
        self.schedules[day] = [
            Schedule(policy, sold_kwh, block_position(position_kwh, totals.sold_kwh, sold_kwh, share))
            for (policy, sold_kwh, _), share in zip(offers, history.capacity_shares, strict=True)
        ]
        self.schedules.pop(day - 2 * DAY, None)

    def deliver(self, day: date, net_kw: list[Floats], start: int, end: int) -> None:
        history, first = self.history, self._steps(day).start
        at, hour = slice(start, end), history.hour(day)
        for n, (sites, fleet) in enumerate(zip(history.roster.blocks, history.fleets, strict=True)):
            before = self.charges[n]
            battery_kwh, self.charges[n] = dispatch(
                history.settings, fleet, before, self.schedules[day][n], net_kw[n], hour, at
            )
            seen_kw = np.ascontiguousarray(net_kw[n][:, at])
            homes = settle_homes(fleet, before.shadow_kwh, seen_kw, battery_kwh, hour[at], history.clock.hours)
            self.ledger.book(sites.index, slice(first + start, first + end), homes)
            self.dispatched.add(sites.index, history.clock.start(day) + start, battery_kwh)

    def close(self) -> None:
        self.ledger.stock_kwh = np.concatenate([stored - shadow for stored, shadow in self.charges])

    def _steps(self, day: date) -> slice:
        clock, first = self.history.clock, int(self.ledger.positions[0])
        return slice(clock.start(day) - first, clock.start(day + DAY) - first)


def walk_forward(
    history: History,
    traders: Mapping[str, Trader],
    first: date,
    last: date,
    notices: list[Notice],
    on_day: Callable[[], None],
) -> None:
    market = MarketForecasts(history.view, history.cache)
    blocks = blocks_at_gate(history, market, first, notices)
    for trader in traders.values():
        trader.bid(blocks, None)
    for day in days_between(first, last):
        net_kw, steps = history.delivered_net_kw(day, notices), len(history.clock.positions(day))
        now = steps
        if day < last:
            blocks = blocks_at_gate(history, market, day + DAY, notices)
            now = blocks[0].now
        for trader in traders.values():
            trader.deliver(day, net_kw, 0, now)
            if day < last:
                trader.bid(blocks, now)
                trader.deliver(day, net_kw, now, steps)
        on_day()
    for trader in traders.values():
        trader.close()


def blocks_at_gate(history: History, market: MarketForecasts, day: date, notices: list[Notice]) -> list[Block]:
    settings, roster, gate = history.settings, history.roster, history.clock.gate(day)

    def read(sites: pd.DataFrame, first: int, end: int) -> Meters:
        return history.archive.read(sites, first, end, gate)

    prices, sample = market.sample(day, notices), sample_of(roster.sites)
    shared = learn_from_sample(history.view, day, sample, read_sample(read, settings, day, sample), notices)
    outlook = draw_outlook(settings, day, prices, shared, notices)
    blocks = []
    for sites, fleet in zip(roster.blocks, history.fleets, strict=True):
        readings, _ = read_block(read, settings, day, sites)
        roster.require_readings(sites[readings.quiet()], day)
        forecast = forecast_sites(settings, day, sites, readings.cleaned, shared)
        trading = tradable(settings, day, sites, readings, shared.freshest, notices)
        blocks.append(Block(settings, outlook, fleet, readings.cleaned, forecast, trading))
    return blocks
