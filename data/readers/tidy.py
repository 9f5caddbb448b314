"""Tidy Parquet and CSV: `time`, perhaps `site` and `known_at`, and a column per series."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from data.arrays import Ints
from data.catalogue import Catalogue
from data.clock import epoch_seconds
from data.errors import InputError, suggestion
from data.rows import make_rows

_BATCH_ROWS = 3_000_000


def read_tidy(
    path: Path, catalogue: Catalogue, step_s: int, series: str | None, site: str | None, column: str | None
) -> Iterator[tuple[str, pd.DataFrame]]:
    for table in _batches(path):
        if "time" not in table:
            raise InputError("there is no column named time.")
        if site is not None:
            table["site"] = site
        values = [name for name in table if name not in ("time", "site", "known_at", "__index_level_0__")]
        wanted = {name: name for name in values}
        if series is not None:
            column = column or (series if series in values or len(values) != 1 else values[0])
            if column not in values:
                raise InputError(f"there is no column {column}. {suggestion(column, values)}")
            wanted = {series: column}
        time = _moments(table["time"])
        known_at = _moments(table["known_at"]) if "known_at" in table else None
        for name, source in wanted.items():
            if catalogue[name].per_site and "site" not in table:
                raise InputError(f"{name} belongs to a site. Add a site column, or give --site.")
            value = pd.to_numeric(table[source], errors="coerce").to_numpy("float64", na_value=np.nan)
            if (wrong := ~np.isfinite(value) & table[source].notna()).any():
                raise InputError(f"{source} holds {table[source][wrong].iloc[0]}, which is not a number.")
            sites = pd.Categorical(table["site"].astype("str")) if catalogue[name].per_site else None
            yield name, make_rows(time, value, default_seconds=step_s, known_at=known_at, site=sites)


def _batches(path: Path) -> Iterator[pd.DataFrame]:
    try:
        if path.suffix.lower() == ".parquet":
            for batch in pq.ParquetFile(path).iter_batches(_BATCH_ROWS):
                yield batch.to_pandas(ignore_metadata=True)
        else:
            yield from pd.read_csv(path, chunksize=_BATCH_ROWS, dtype={"site": str})
    except (pa.ArrowException, ValueError) as error:
        raise InputError(f"it cannot be read as a table: {error}") from None


def _moments(column: pd.Series) -> Ints:
    if not isinstance(column.dtype, pd.DatetimeTZDtype):
        text = column.astype("str")
        column = pd.to_datetime(text.where(text.str.contains(r"(?:Z|[+-]\d\d:?\d\d)$")), utc=True, errors="coerce")
    if column.isna().any():
        raise InputError(f"{column.name} in row {column.isna().idxmax() + 1} is not a time with its UTC offset.")
    return epoch_seconds(column)
