"""What really happened, for a backtest to deliver and settle against."""

from datetime import date

import numpy as np
import pandas as pd

from data.arrays import Floats
from data.cleaning import market_view
from data.clock import DAY
from data.errors import MissingDataError
from data.meters import MeterArchive
from data.notices import Notice
from data.sites import membership
from data.workspace import Workspace
from flows.pool.roster import Roster
from forecasting.cache import ModelCache


class History:
    def __init__(self, workspace: Workspace) -> None:
        self.settings, self.clock = workspace.settings, workspace.clock
        self.roster = Roster(workspace)
        self.roster.require_meters()
        self.fleets = [self.roster.fleet(sites) for sites in self.roster.blocks]
        capacity_kwh = np.array([fleet["capacity_kwh"].sum() for fleet in self.fleets])
        self.capacity_shares = capacity_kwh / capacity_kwh.sum()
        self.view, _ = market_view(workspace.store, self.settings)
        self.archive = MeterArchive(workspace.store, self.clock)
        self.cache = ModelCache(workspace.root / "models")

    @staticmethod
    def initial_kwh(sites: pd.DataFrame) -> Floats:
        return np.array(sites["initial_soc"] * sites["capacity_kwh"])

    def hour(self, day: date) -> Floats:
        return self.clock.slots(self.clock.positions(day)) * self.clock.hours

    def net_kw(self, sites: pd.DataFrame, first: date, last: date) -> Floats:
        """As measured; NaN where a site has no reading or is not in the pool."""
        meters = self.archive.read(sites, self.clock.start(first), self.clock.start(last + DAY), None)
        return np.where(membership(sites, self.clock.wall(meters.positions)), meters.net_kw, np.nan)

    def delivered_net_kw(self, day: date, notices: list[Notice]) -> list[Floats]:
        """One day's `net_kw` by block."""
        blocks = [self.net_kw(sites, day, day) for sites in self.roster.blocks]
        member = membership(self.roster.sites, pd.DatetimeIndex([day]))
        unread = np.isnan(np.concatenate(blocks)) & member
        if member.any() and (unread == member).all():
            raise MissingDataError(f"No site has readings for {day}. Ingest them, or choose other days.")
        if unread.any():
            notices.append(Notice("missing readings", "Where a site has no reading, its battery and shadow rest."))
        return blocks
