"""Options and output that the commands share."""

from collections.abc import Iterable, Mapping
from contextvars import ContextVar
from datetime import date
from pathlib import Path
from typing import Annotated, Any

import typer

from data.errors import SettingsError
from data.notices import Notice

EXIT_BUG, EXIT_BAD_INPUT, EXIT_FALLBACK, EXIT_NO_NEW_BIDS = 1, 2, 3, 4
MOMENT = "Local time such as 2025-03-31T18:00, or with a UTC offset."
VERBOSE = ContextVar("verbose", default=False)


def day_option(flag: str, meaning: str) -> Any:
    def parse(text: str) -> date:
        try:
            return date.fromisoformat(text)
        except ValueError:
            raise typer.BadParameter(f"{text} is not a day such as 2025-03-31.") from None

    return typer.Option(flag, parser=parse, metavar="YYYY-MM-DD", help=meaning)


WorkspaceDir = Annotated[Path, typer.Option("--workspace", metavar="DIR", help="The folder with flexbid.toml.")]
Day = Annotated[date | None, day_option("--day", "The delivery day; by default the next that is still open.")]
FirstDay = Annotated[date, day_option("--from", "The first delivery day.")]
LastDay = Annotated[date, day_option("--to", "The last delivery day.")]
OutDir = Annotated[Path, typer.Option("--out", metavar="DIR", help="The folder for the results.")]
HERE = Path()


def require_order(first: date, last: date) -> None:
    if last < first:
        raise SettingsError(f"--to {last} is before --from {first}.")


def print_notices(notices: Iterable[Mapping[str, Any]], most: int = 12) -> None:
    ordered = sorted(notices, key=lambda notice: not notice["fallback"])
    for notice in ordered[:most]:
        print(Notice(**notice))
    if len(ordered) > most:
        print(f"... and {len(ordered) - most} more notes in the result's JSON file.")
