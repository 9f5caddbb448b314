"""The pool, from readings to bids and from bids to profit. The nightly run and the backtest share all of it."""
