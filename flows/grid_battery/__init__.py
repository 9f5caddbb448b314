"""A grid battery in the day-ahead and regulation markets: nightly stages, state and backtest."""
