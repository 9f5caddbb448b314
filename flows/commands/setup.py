"""`init` and `demo`."""

from pathlib import Path
from typing import Annotated

import typer

from flows.commands import bidding

Portfolio = Annotated[str, typer.Option(help="What is bid: pool.")]
_BACKTEST_DAYS = 7


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR")],
    market: Annotated[str, typer.Option(metavar="ZONE", help="A bidding zone, such as DE-LU, GB or PJM.")],
    portfolio: Portfolio = "pool",
) -> None:
    """Make a workspace: a commented flexbid.toml, sites.csv and inbox/.

    Example: flexbid init my-pool --market DE-LU
    """
    from data.templates import create_workspace

    create_workspace(folder, market, portfolio)
    print(f"Made {folder / 'flexbid.toml'}, {folder / 'sites.csv'} and {folder / 'inbox'}.")
    print("Next: list your homes in sites.csv, put prices and readings in inbox/, and run `flexbid nightly` there.")


def demo(
    folder: Annotated[Path, typer.Argument(metavar="[DIR]")] = Path("demo"),
    homes: Annotated[int, typer.Option(min=1, help="How many synthetic homes.")] = 300,
) -> None:
    """Make a synthetic workspace, bid for the next open day, and backtest the last week.

    Example: flexbid demo
    """
    from data.clock import DAY, now
    from data.synthetic.workspace import create_demo

    moment = now()
    workspace = create_demo(folder, homes, moment)
    print(f"Made {homes} synthetic homes and a synthetic market in {folder}.")
    bidding.nightly(workspace.clock.next_open_day(moment), out=folder / "out", workspace=folder)
    last = workspace.clock.day_of(moment) - 2 * DAY
    bidding.backtest(
        last - (_BACKTEST_DAYS - 1) * DAY, last, folder / "backtest", ["default", "plan"], workspace=folder
    )
