"""Prices centred and scaled by their recent level, with spikes compressed but kept."""

from dataclasses import dataclass

import numpy as np

from data.arrays import Floats


@dataclass(frozen=True)
class PriceScale:
    """One centre and spread for each row, that is, for each index of the first axis."""

    centre: Floats
    spread: Floats

    @classmethod
    def of(cls, recent: Floats) -> "PriceScale":
        """From each row's recent prices, which must be finite."""
        recent = recent.reshape(len(recent), -1)
        centre = np.median(recent, axis=1)
        deviation = np.abs(recent - centre[:, None]).mean(axis=1)
        # The floor keeps a flat week from magnifying the next small move without bound.
        return cls(centre, np.maximum(deviation, 0.02 * np.abs(centre) + 0.01))

    def compress(self, prices: Floats) -> Floats:
        centre, spread = self._beside(prices)
        return np.arcsinh((prices - centre) / spread)

    def expand(self, scaled: Floats) -> Floats:
        centre, spread = self._beside(scaled)
        return centre + spread * np.sinh(scaled)

    def _beside(self, values: Floats) -> tuple[Floats, Floats]:
        shape = (-1,) + (1,) * (values.ndim - 1)
        return self.centre.reshape(shape), self.spread.reshape(shape)
