"""The grid battery, as the shared flows see it."""

from flows.grid_battery import stages
from flows.grid_battery.backtest import backtest
from flows.grid_battery.battery import CHOICES
from flows.portfolio import Portfolio

PORTFOLIO = Portfolio(stages.STAGES, CHOICES, stages.inputs, backtest)
