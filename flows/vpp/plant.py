"""The plant and the strategies that `[vpp]` describes."""

import numpy as np

from data.errors import SettingsError, suggestion
from data.settings import Settings
from optimization.vpp.plant import Plant

STOCHASTIC, POINT, DELTA, IDLE = "stochastic", "point", "delta", "idle"
PERFECT, DELTA_PERFECT = "perfect", "delta-perfect"
FORESIGHTED = (PERFECT, DELTA_PERFECT)
STRATEGIES = (STOCHASTIC, POINT, DELTA, IDLE, *FORESIGHTED)


def strategy_name(settings: Settings, asked: str, *, backtest: bool = False) -> str:
    name = settings.vpp.strategy if asked == "default" else asked
    name = STOCHASTIC if name == "default" else name
    if name in FORESIGHTED and not backtest:
        raise SettingsError(f"The strategy {name} needs tomorrow's prices, so it runs in backtests only.")
    if name not in STRATEGIES:
        raise SettingsError(f"There is no strategy {name} for a virtual power plant. {suggestion(name, STRATEGIES)}")
    return name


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
