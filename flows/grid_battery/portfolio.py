"""The grid battery, as the shared flows see it."""

from flows.grid_battery import stages
from flows.grid_battery.backtest import backtest
from flows.grid_battery.battery import strategy_name
from flows.portfolio import Portfolio

PORTFOLIO = Portfolio(stages.STAGES, strategy_name, stages.inputs, backtest)
