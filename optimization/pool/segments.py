"""The exact optimum of one site on a known path, by the segment method.

The value of stored energy is concave and piecewise linear: a list of (marginal value, kWh) pieces from
the floor up, most valuable first. One step back in time merges in the interval's cost segments and cuts
both ends. Going forwards, one threshold per segment gives the action.
"""

import numpy as np
from numba import njit

from data.arrays import Floats
from data.fleet import Fleet, Site
from optimization.pool.battery import battery_energy, self_consume, stored_change
from optimization.pool.costs import MAX_SEGMENTS, comfort_costs, cost_segments, in_stored_terms, scratch

NO_COMMITMENT = (0.0, 0.0, 0.0)


@njit(cache=True, inline="always")
def step_back(
    pieces: Floats,
    side: int,
    size: int,
    costs: Floats,
    lengths: Floats,
    count: int,
    most_in_kwh: float,
    range_kwh: float,
    thresholds: Floats,
) -> int:
    """From `pieces[side]` into `pieces[1 - side]`, each [piece, (value, kWh)]; returns the new size.

    A segment's threshold is the charge above the floor up to which it pays to take that segment.
    """
    old, segment, new = 0, count - 1, 0
    passed_kwh, to_skip_kwh, to_fill_kwh = 0.0, most_in_kwh, range_kwh
    while segment >= 0 or (old < size and to_fill_kwh > 0):
        if old < size and (segment < 0 or pieces[side, old, 0] > costs[segment]):
            value, length = pieces[side, old, 0], pieces[side, old, 1]
            passed_kwh += length
            old += 1
        else:
            value, length = costs[segment], lengths[segment]
            thresholds[segment] = passed_kwh
            segment -= 1
        skipped = min(length, to_skip_kwh)
        to_skip_kwh -= skipped
        length = min(length - skipped, to_fill_kwh)
        if length > 0:
            to_fill_kwh -= length
            if new > 0 and pieces[1 - side, new - 1, 0] == value:
                pieces[1 - side, new - 1, 1] += length
            else:
                pieces[1 - side, new, 0], pieces[1 - side, new, 1] = value, length
                new += 1
    return new


@njit(cache=True, inline="always")
def act(site: Site, stored_kwh: float, least_kwh: float, lengths: Floats, thresholds: Floats, count: int) -> float:
    """From full discharge upwards, takes each segment as far as its threshold."""
    level = stored_kwh + stored_change(site, least_kwh)
    for j in range(count):
        level += min(max(site["floor_kwh"] + thresholds[j] - level, 0.0), lengths[j])
    return battery_energy(site, level - stored_kwh)


@njit(cache=True, nogil=True)
def optimal_dispatch(
    fleet: Fleet,
    start_kwh: Floats,
    shadow_start_kwh: Floats,
    net_kw: Floats,
    price: Floats,
    hour: Floats,
    end_value: Floats,
    hours: float,
) -> Floats:
    """Energy into each battery [site, interval]. What is left at the end is worth `end_value` [site] per MWh."""
    steps = len(price)
    battery = np.zeros(net_kw.shape)
    pieces = np.empty((2, MAX_SEGMENTS * steps + 1, 2))
    edges, slopes, costs, _ = scratch()
    lengths, thresholds = np.empty((steps, MAX_SEGMENTS)), np.empty((steps, MAX_SEGMENTS))
    counts, least = np.zeros(steps, np.int64), np.zeros(steps)
    shadow, shadow_stored = np.zeros(steps), np.zeros(steps + 1)
    for i in range(len(fleet)):
        site = fleet[i]
        has_comfort = site["charge_comfort_full"] + site["discharge_comfort_full"] > 0
        if has_comfort or site["max_offset_kw"] < np.inf:
            self_consume(site, shadow_start_kwh[i], net_kw[i], hours, shadow, shadow_stored)
        range_kwh = site["capacity_kwh"] - site["floor_kwh"]
        side, size = 0, 1
        pieces[0, 0, 0], pieces[0, 0, 1] = end_value[i], range_kwh
        for t in range(steps - 1, -1, -1):
            net_kwh = net_kw[i, t] * hours
            if np.isnan(net_kwh):
                continue
            above, below = comfort_costs(site, shadow_stored[t], net_kwh, hour[t]) if has_comfort else (0.0, 0.0)
            comfort = (shadow[t], above, below)
            count = cost_segments(site, net_kwh, hours, price[t], comfort, NO_COMMITMENT, edges, slopes)
            in_stored_terms(site, count, edges, slopes, costs, lengths[t])
            most_in_kwh = stored_change(site, edges[count])
            size = step_back(pieces, side, size, costs, lengths[t], count, most_in_kwh, range_kwh, thresholds[t])
            side, counts[t], least[t] = 1 - side, count, edges[0]
        stored_kwh = start_kwh[i]
        for t in range(steps):
            if not np.isnan(net_kw[i, t]):
                battery[i, t] = act(site, stored_kwh, least[t], lengths[t], thresholds[t], counts[t])
                stored_kwh += stored_change(site, battery[i, t])
    return battery
