"""Bids that have been issued: `bids/DAY/v001/` and so on. A version is never changed."""

import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from data.clock import MarketClock
from data.files import PARTIAL, read_parquet, replacing, write_parquet
from optimization.orders import Curve, Orders


def versions(root: Path, day: date) -> list[Path]:
    return sorted((root / "bids" / str(day)).glob("v[0-9]*"), key=lambda folder: int(folder.name[1:]))


def latest(root: Path, day: date) -> Path | None:
    return next(reversed(versions(root, day)), None)


@contextmanager
def issuing(root: Path, day: date) -> Iterator[Path]:
    """Yields a folder to fill, which becomes the day's next version as a whole."""
    partial = root / "bids" / str(day) / f".{uuid.uuid4().hex}{PARTIAL}"
    try:
        yield partial
        last = latest(root, day)
        partial.rename(partial.with_name(f"v{int(last.name[1:]) + 1 if last else 1:03d}"))
    finally:
        shutil.rmtree(partial, ignore_errors=True)


def write_orders(folder: Path, clock: MarketClock, day: date, orders: Orders) -> None:
    points = [len(curve.price) for curve in orders.curves]
    bids = {
        "time": clock.times(clock.positions(day)).repeat(points),
        "price": np.concatenate([curve.price for curve in orders.curves]),
        "volume_mw": np.concatenate([curve.volume_mw for curve in orders.curves]),
    }
    write_parquet(folder / "bids.parquet", pd.DataFrame(bids))


def read_orders(folder: Path) -> Orders:
    intervals = read_parquet(folder / "bids.parquet").groupby("time")
    return Orders([Curve(points["price"].to_numpy(), points["volume_mw"].to_numpy()) for _, points in intervals])


def copy_out(folder: Path, out: Path) -> None:
    for file in (path for path in folder.iterdir() if path.is_file()):
        with replacing(out / file.name) as partial:
            shutil.copyfile(file, partial)
