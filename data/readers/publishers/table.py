"""A publisher's table, whose columns are found whatever their case, spacing or unit."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from data.arrays import Floats, Ints
from data.clock import epoch_seconds
from data.errors import InputError
from data.readers.publishers.offers import Intervals, Offer, is_named
from data.readers.reading import Context

_UNIT = re.compile(r"\[([^\]]*)\]|\(((?:[^()]{1,5}/)?[kMG]Wh?)\)|\bin (\S{1,5}/[kM]Wh)", re.IGNORECASE)


def unit_of(header: str) -> str:
    match = _UNIT.search(header)
    return match[match.lastindex or 0].strip() if match else ""


def key(header: str) -> str:
    """The letters and digits before a header's unit."""
    name = _UNIT.split(header)[0].casefold().translate(str.maketrans({"ä": "ae", "ö": "oe", "ü": "ue"}))
    return re.sub(r"[^a-z0-9]", "", name)


class Table:
    def __init__(self, frame: pd.DataFrame) -> None:
        self.frame = frame
        self.headers: list[str] = list(frame.columns)

    @classmethod
    def of_records(cls, records: Any) -> "Table":
        if not isinstance(records, list) or not all(isinstance(record, dict) for record in records):
            raise InputError("its data is not a list of records.")
        return cls(pd.DataFrame(records))

    def __len__(self) -> int:
        return len(self.frame)

    def find(self, *names: str) -> str | None:
        """The header for the first of these names that it has."""
        return next((header for name in names for header in self.headers if key(header) == key(name)), None)

    def need(self, *names: str) -> str:
        if header := self.find(*names):
            return header
        raise InputError(f"it has no column {names[0]}. Export it with all its columns.")

    def where(self, keep: Any) -> "Table":
        return Table(self.frame[np.asarray(keep)])

    def text(self, header: str) -> pd.Series:
        return self.frame[header].astype("str").fillna("").str.strip()

    def numbers(self, header: str) -> Floats:
        try:
            return np.asarray(pd.to_numeric(self.frame[header]).to_numpy("float64", na_value=np.nan))
        except (ValueError, TypeError) as error:
            raise InputError(f"{header} is not a column of numbers: {error}.") from None

    def moments(self, header: str, day_first: bool = True) -> Ints:
        try:
            times = pd.to_datetime(self.text(header), utc=True, format="ISO8601")
        except ValueError:
            raise InputError(f"{header} is not a column of times.") from None
        if times.isna().any():
            raise InputError(f"{header} is empty in a row.")
        return epoch_seconds(times)

    def days(self, header: str) -> pd.DatetimeIndex:
        return pd.to_datetime(self.moments(header), unit="s").normalize()

    def epoch(self, header: str, per_second: int) -> Ints:
        """Seconds since 1970, from a count of them or of their fractions."""
        seconds = self.numbers(header) / per_second
        if not ((seconds > 0) & (seconds < 1 << 32)).all():
            raise InputError(f"{header} holds a value that is not a time since 1970.")
        return seconds.astype("int64")

    def offers(
        self,
        series_of: dict[str, str | None],
        intervals: Intervals,
        context: Context,
        unit: Callable[[str], str] = unit_of,
        notes: tuple[str, ...] = (),
    ) -> list[Offer]:
        """These columns, and any other that `--column` names."""
        if context.column is not None:
            series_of = {header: None for header in self.headers if is_named(header, context.column)} | series_of
        return [
            Offer(header, series, unit(header), intervals, self.numbers(header), notes)
            for header, series in series_of.items()
        ]
