"""Forecasts of prices, imbalance, PV and load, with their quantiles and scenarios."""
