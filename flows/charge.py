"""The charge that every portfolio carries from night to night in `state/`."""

from contextlib import suppress
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from data.clock import DAY, days_between
from data.errors import StoreError
from data.files import digest_of, read_json, read_parquet, write_parquet
from data.notices import Notice
from data.workspace import Workspace
from flows import issued

REPLAY_DAYS = 8  # the furthest back that a night follows the charge
SOC = "plant_soc"


def save_charge(root: Path, day: date, charge: pd.DataFrame) -> None:
    """At the midnight with which `day` begins: a pool's `site`, `stored_kwh` and `shadow_kwh`, or one `stored_mwh`."""
    write_parquet(root / "state" / f"{day}.parquet", charge)


def stored_days(root: Path, before: date) -> list[date]:
    """Latest first."""
    days = (date.fromisoformat(path.stem) for path in (root / "state").glob("????-??-??.parquet"))
    return sorted((day for day in days if day < before), reverse=True)


def carried_digest(root: Path, day: date) -> str:
    """Of all that a replay takes from earlier runs: the stored charge, and the bids and trades since."""
    earliest, stored_last = day - (REPLAY_DAYS - 1) * DAY, stored_days(root, day)[:1]
    things: list[object] = [root / "state" / f"{stored}.parquet" for stored in stored_last]
    for past in days_between(max([earliest, *stored_last]), day):
        with suppress(StoreError):
            if folder := issued.latest(root, past):
                things.append(read_json(folder / "run.json")["inputs"])
        things += sorted((root / "trades" / str(past)).glob("*.parquet"))
    return digest_of(*things)


def reported_soc(workspace: Workspace, since: date, as_of: pd.Timestamp) -> pd.Series:
    """By the position that begins nearest to each reading."""
    clock = workspace.clock
    rows = workspace.store.read_as_of(SOC, as_of, clock.start(since) * clock.step_s)
    rows = rows[rows["value"].between(0, 1.05)].sort_values("time")
    position = np.minimum(np.round(rows["time"] / clock.step_s).astype(int), clock.position(as_of))
    return rows["value"].clip(upper=1).groupby(position).last()


def last_stored(
    root: Path, before: date, start_mwh: float, capacity_mwh: float, reported: bool, notices: list[Notice]
) -> tuple[date, float]:
    """The day from which the charge is followed, and the charge then. Guesses are moot where one is `reported`."""
    earliest, guesses = before - (REPLAY_DAYS - 1) * DAY, [] if reported else notices
    for day in stored_days(root, before):
        try:
            stored_mwh = read_parquet(root / "state" / f"{day}.parquet")["stored_mwh"].item()
        except StoreError as error:
            notices.append(Notice("damage", f"{error} An earlier charge is carried forward."))
            continue
        if day < earliest:
            guesses.append(Notice("charge", f"The last stored charge is of {day}. It is taken for {earliest}."))
        return max(day, earliest), min(stored_mwh, capacity_mwh)
    message = f"No earlier charge is stored, and no {SOC}. The storage starts at initial_soc on {earliest}."
    guesses.append(Notice("charge", message))
    return earliest, start_mwh
