"""From what a user asks for to one of a portfolio's strategies."""

from collections.abc import Collection
from dataclasses import dataclass

from data.errors import SettingsError, suggestion
from data.own_code import is_own, load
from data.settings import Settings


@dataclass(frozen=True)
class Strategies:
    names: Collection[str]
    default: str
    foresighted: Collection[str]
    takes_own: bool = False

    def name(self, settings: Settings, asked: str, *, backtest: bool = False) -> str:
        name: str = getattr(settings, settings.portfolio.replace("-", "_")).strategy if asked == "default" else asked
        if name in self.foresighted and not backtest:
            raise SettingsError(f"The strategy {name} needs tomorrow's prices, so it runs in backtests only.")
        if self.takes_own and is_own(name):
            load(name, "strategy")
        elif name not in (*self.names, "default"):
            raise SettingsError(
                f"There is no strategy {name} for a {settings.portfolio}. {suggestion(name, self.names)} "
                "For another kind of portfolio, set portfolio in flexbid.toml."
            )
        return self.default if name == "default" else name
