"""A made-up, German-like market and homes, for the demo, tests and benchmarks.

A value depends only on the seed, the site and the instant, so a longer span, a coarser grid or another block of
sites repeats the same numbers. Homes and market with the same seed share their weather.
"""

from data.synthetic.homes import meters, sites
from data.synthetic.prices import market

__all__ = ["market", "meters", "sites"]
