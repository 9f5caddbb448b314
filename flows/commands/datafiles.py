"""`ingest` and `export`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from flows.commands.common import HERE, WorkspaceDir


def ingest(
    files: Annotated[list[Path] | None, typer.Argument(help="By default, all that is new in inbox/.")] = None,
    series: Annotated[str | None, typer.Option(help="What the values are, such as load_kw.")] = None,
    site: Annotated[str | None, typer.Option(help="The site of a file that holds one.")] = None,
    column: Annotated[str | None, typer.Option(help="The column with the values.")] = None,
    workspace: WorkspaceDir = HERE,
) -> None:
    """Read files into the store. Reading one twice changes nothing.

    Example: flexbid ingest meter.csv --series load_kw --site A
    """
    from data.ingest import ingest_file, ingest_inbox
    from data.workspace import Workspace

    opened = Workspace(workspace)
    results = [ingest_file(opened, path, series, site, column) for path in files] if files else ingest_inbox(opened)
    for result in results:
        for name, added in result.series.items():
            print(
                f"{result.file.name}: {name}, {added.new:,} new, "
                f"{added.revised:,} revised, {added.unchanged:,} unchanged"
            )
    print(f"Store: {opened.store.root}" if any(result.series for result in results) else "Nothing new.")


def export(series: str, workspace: WorkspaceDir = HERE) -> None:
    """Write a series as CSV to standard output: its latest values, as read.

    Example: flexbid export day_ahead_price > prices.csv
    """
    from data.workspace import Workspace
    from flows.exports.series import write_series

    write_series(Workspace(workspace).store, series, sys.stdout)
