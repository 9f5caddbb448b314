"""The plant and the strategies that `[vpp]` describes."""

import numpy as np

from data.settings import Settings
from flows.strategies import Strategies
from optimization.vpp.plant import Plant

STOCHASTIC, POINT, DELTA, IDLE = "stochastic", "point", "delta", "idle"
PERFECT, DELTA_PERFECT = "perfect", "delta-perfect"
FORESIGHTED = (PERFECT, DELTA_PERFECT)
STRATEGIES = (STOCHASTIC, POINT, DELTA, IDLE, *FORESIGHTED)
CHOICES = Strategies(STRATEGIES, STOCHASTIC, FORESIGHTED)


def plant_of(settings: Settings) -> Plant:
    vpp = settings.vpp
    return Plant(
        storage_mw=vpp.storage_mw if vpp.storage_mwh else 0,
        capacity_mwh=vpp.storage_mwh,
        floor_mwh=vpp.min_soc * vpp.storage_mwh,
        charge_efficiency=vpp.charge_efficiency,
        discharge_efficiency=vpp.discharge_efficiency,
        wear_cost=vpp.wear_cost_per_mwh,
        retail_price=vpp.retail_price,
        export_limit_mw=np.inf if vpp.export_limit_mw is None else vpp.export_limit_mw,
        import_limit_mw=np.inf if vpp.import_limit_mw is None else vpp.import_limit_mw,
    )


def initial_mwh(settings: Settings) -> float:
    return settings.vpp.initial_soc * settings.vpp.storage_mwh


def final_mwh(settings: Settings) -> float:
    vpp = settings.vpp
    return initial_mwh(settings) if vpp.final_soc is None else vpp.final_soc * vpp.storage_mwh
