"""The stages that every portfolio shares: clean the market's series, train their models, forecast them."""

import pandas as pd

from data.cleaning import market_view
from data.clock import DAY
from data.files import write_parquet
from data.notices import Notice
from flows.artifacts import Artifact
from flows.market import PRICE, MarketForecasts
from flows.run import Run
from forecasting.cache import ModelCache
from forecasting.quantiles import COLUMNS, quantiles
from forecasting.rolling.at_gate import NIV
from forecasting.scenarios import Sampled

SAMPLES = Artifact(
    "samples", "forecast", {"series": "str", "point": "float64", "samples": "float64", "error_days": "int64"}
)
_RECENT = pd.Timedelta(days=7)


def clean_market(run: Run, notices: list[Notice]) -> None:
    view, changes = market_view(run.workspace.store, run.settings, run.as_of)
    view.span(PRICE)
    write_parquet(run.folder / "market.parquet", view.to_frame())
    write_parquet(run.folder / "changes" / "market.parquet", changes)
    notices += cleaning_notices(changes, run.as_of)


def cleaning_notices(changes: pd.DataFrame, as_of: pd.Timestamp) -> list[Notice]:
    recent = changes[changes["time"] >= as_of - _RECENT].groupby(["series", "change"])["intervals"].sum()
    return [
        Notice("cleaning", f"{series}: {change} ({count} intervals this week).")
        for (series, change), count in recent.items()
    ]


def train_market(run: Run, notices: list[Notice]) -> None:
    """Fits every model that the day's forecast and its past errors need, unless `models/` has it."""
    cache = ModelCache(run.root / "models")
    MarketForecasts(run.view, cache).sample(run.day, [])
    notices += [Notice("damage", f"{path} was damaged, and has been made again.") for path in cache.damaged]


def forecast_market(run: Run, notices: list[Notice]) -> None:
    market = MarketForecasts(run.view, ModelCache(run.root / "models"))
    sampled = market.sample(run.day, notices)
    SAMPLES.write(
        run.folder,
        series=list(sampled),
        **{field: [getattr(each, field) for each in sampled.values()] for field in ("point", "samples", "error_days")},
    )
    clock = run.view.clock
    times = clock.times(clock.positions(run.day, run.day + DAY))
    forecasters, tables = market.forecasters(run.day, NIV in sampled), []
    for name, each in sampled.items():
        own = forecasters[name]
        band = pd.DataFrame(quantiles(own, run.day) if own else None, range(len(times)), COLUMNS, "float64")
        tables.append(pd.DataFrame({"series": name, "time": times, "forecast": each.point}).join(band))
    write_parquet(run.folder / "forecast.parquet", pd.concat(tables))


def read_samples(run: Run) -> dict[str, Sampled]:
    stored = SAMPLES.read(run.folder)
    rows = zip(stored["series"], stored["point"], stored["samples"], stored["error_days"], strict=True)
    return {name: Sampled(point, samples, int(days)) for name, point, samples, days in rows}
