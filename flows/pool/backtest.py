"""A pool's backtest, from the strategies' names to their folders of results."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import asdict
from datetime import date
from pathlib import Path
from typing import Any

from data.clock import DAY, days_between
from data.files import write_json, write_parquet
from data.notices import Notice
from data.provenance import provenance
from data.workspace import Workspace
from flows.pool.history import History
from flows.pool.intraday import lead_steps
from flows.pool.ledger import PARTS, Ledger
from flows.pool.perfect import in_whole_lots, perfect_foresight
from flows.pool.results import dispatch_file
from flows.pool.roster import PERFECT, strategy_name
from flows.pool.statement import write_statement
from flows.pool.trader import Trader
from flows.results import folder_names


def backtest(
    workspace: Workspace,
    first: date,
    last: date,
    strategies: Sequence[str],
    out: Path,
    intraday: bool = False,
    on_day: Callable[[], None] = lambda: None,
) -> dict[str, dict[str, Any]]:
    """Each strategy's summary, by the name of its folder in `out`."""
    names = {
        folder: strategy_name(workspace.settings, asked, backtest=True)
        for asked, folder in folder_names(strategies).items()
    }
    history, notices = History(workspace), list[Notice]()
    history.check_readings(last, [])  # fail now rather than at the end
    if intraday:
        lead_steps(history.view)
        history.view.span("intraday_price")
    with ExitStack() as files:
        dispatched = {
            folder: files.enter_context(dispatch_file(out / folder / "dispatch.parquet", history.clock))
            for folder in names
        }
        perfect = perfect_foresight(history, first, last, dispatched.get(PERFECT))
        traders = {
            folder: Trader(
                history, name, intraday, Ledger(history.view, perfect.positions, perfect.sites), dispatched[folder]
            )
            for folder, name in names.items()
            if name != PERFECT
        }
        if traders:
            walk_forward(history, list(traders.values()), first, last, notices, on_day)

    best = perfect.intervals([])
    best_profit = perfect.summary(best)["profit"]
    summaries = {}
    for folder, name in names.items():
        ledger = traders[folder].ledger if folder in traders else in_whole_lots(perfect)
        own = notices + (traders[folder].notices if folder in traders else [])
        intervals = ledger.intervals(own)
        intervals["perfect_foresight"] = best["day_ahead"] + best["households"]
        summary = ledger.summary(intervals)
        summaries[folder] = {
            "strategy": name,
            "trades_intraday": folder in traders and traders[folder].trades_intraday,
            "first_day": first,
            "last_day": last,
            **summary,
            "parts": [*PARTS, "stored_energy"],
            "idle_profit": 0.0 if workspace.settings.pool.position == "flexibility" else None,
            "perfect_foresight_profit": best_profit,
            "share_of_perfect_foresight": summary["profit"] / best_profit if best_profit > 0 else None,
            "notices": [asdict(notice) for notice in dict.fromkeys(own)],
            **provenance(workspace.settings, workspace.store.version),
        }
        if folder in traders and traders[folder].eq11_utility is not None:
            summaries[folder]["eq11_utility"] = traders[folder].eq11_utility
        write_statement(out / folder / "households.csv", ledger, summary["profit"])
        write_parquet(out / folder / "positions.parquet", ledger.trades())
        write_parquet(out / folder / "settlement.parquet", intervals)
        write_json(out / folder / "summary.json", summaries[folder])
    return summaries


def walk_forward(
    history: History, traders: list[Trader], first: date, last: date, notices: list[Notice], on_day: Callable[[], None]
) -> None:
    """Each turn runs from one gate to the next: bid, deliver the rest of that day, then the next day's morning."""
    clock, blocks = history.clock, history.blocks_at_gate(first, notices)
    now = clock.start(first)
    for day in days_between(first, last):
        history.check_readings(day, notices)
        net_kw = [history.net_kw(sites, day - DAY, day) for sites in history.roster.blocks]
        following = history.blocks_at_gate(day + DAY, notices) if day < last else []
        until = clock.start(day) + following[0].now if following else clock.start(day + DAY)
        for trader in traders:
            trader.bid(blocks)
            trader.deliver(net_kw, now, clock.start(day))
            trader.deliver(net_kw, clock.start(day), until)
        blocks, now = following, until
        on_day()
    for trader in traders:
        trader.close()
