"""From the blocks' totals to the pool's orders."""

import numpy as np

from data.arrays import Floats
from data.notices import Notice
from data.settings import Market, Settings
from flows.market import PRICE
from flows.pool.block import Totals
from flows.pool.outlook import Outlook
from optimization.orders import Orders, Rules, clear, fixed_orders, round_to_lots


def order_rules(market: Market) -> Rules:
    return Rules(market.lot_mw, market.price_tick, market.price_floor, market.price_cap, market.max_curve_points)


def pool_orders(settings: Settings, outlook: Outlook, totals: Totals, notices: list[Notice]) -> Orders:
    rules, to_mw = order_rules(settings.market), 1 / (1000 * settings.market.clock.hours)
    volume_mw = in_lots(settings, totals.sold_kwh * to_mw)
    wanted_mw = np.abs(totals.sold_kwh).max() * to_mw
    if 0 < wanted_mw < rules.lot_mw:
        message = (
            f"The pool is smaller than one lot: it can trade {wanted_mw:.3f} MW at most, and market.lot_mw is "
            f"{rules.lot_mw:g}. It bids nothing. Add homes, or trade through a partner who takes smaller lots."
        )
        notices.append(Notice("lot", message))
        volume_mw = np.zeros(len(volume_mw))
    return fixed_orders(volume_mw, rules)


def in_lots(settings: Settings, volume_mw: Floats) -> Floats:
    limit_mw = settings.pool.max_position_mw if settings.pool.position == "flexibility" else None
    return round_to_lots(volume_mw, settings.market.lot_mw, limit_mw or np.inf)


def scenario_profits(settings: Settings, outlook: Outlook, totals: Totals, orders: Orders) -> Floats:
    """A miss is charged its premium, and earns nothing from a lucky imbalance price."""
    steps, hours = len(totals.sold_kwh), settings.market.clock.hours
    price = outlook.scenarios.paths[PRICE][:, :steps]
    position_mwh = np.array([clear(orders, path, settings.market.lot_mw) for path in price]) * hours
    flexibility_mwh = (totals.delivered_kwh - totals.sold_kwh + totals.offset_kwh) / 1000
    miss_mwh = totals.delivered_kwh / 1000 - position_mwh
    penalty = np.maximum(miss_mwh, 0) @ outlook.short_premium + np.maximum(-miss_mwh, 0) @ outlook.long_premium
    penalty /= max(settings.pool.imbalance_aversion, 1e-9)
    return -(price * flexibility_mwh).sum(axis=1) - penalty - totals.households + totals.stock_value
