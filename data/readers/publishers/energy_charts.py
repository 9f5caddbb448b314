"""Fraunhofer ISE's Energy-Charts: replies of its API, and the CSV behind a chart."""

from collections.abc import Iterator
from typing import Any

from data.errors import InputError
from data.readers.publishers.offers import Intervals, Offer, to_readings
from data.readers.publishers.table import Table, key
from data.readers.reading import Context, Reading

_LAYOUT = "Energy-Charts"
_FORECAST_OF_TYPE = {
    "load": "load_forecast_mw",
    "solar": "solar_forecast_mw",
    "wind_onshore": "wind_onshore_forecast_mw",
    "wind_offshore": "wind_offshore_forecast_mw",
}
_LOAD = ("load", "last", "loadinclselfconsumption")


def read_reply(reply: dict[str, Any], context: Context) -> Iterator[Reading]:
    """Of `/price`, `/public_power_forecast` or `/public_power`."""
    if not isinstance(reply, dict) or not {"unix_seconds", "license_info", "deprecated"} & set(reply):
        raise InputError("it is not a reply of Energy-Charts: unix_seconds is missing.")
    if not (stamps := reply.get("unix_seconds")):
        return
    series: str | None
    if "price" in reply:
        name, series, unit, values = "price", "day_ahead_price", str(reply.get("unit") or ""), reply["price"]
    elif "forecast_values" in reply:
        name, unit, values = str(reply.get("production_type")), "MW", reply["forecast_values"]
        series = _FORECAST_OF_TYPE.get(name)
        if reply.get("forecast_type") != "day-ahead":
            raise InputError(
                f"its forecast_type is {reply.get('forecast_type')}, which is revised until delivery and would let "
                "backtests see the future. Ask for forecast_type=day-ahead."
            )
    else:
        kinds = [kind for kind in reply.get("production_types") or [] if isinstance(kind, dict)]
        loads = [kind for kind in kinds if key(str(kind.get("name"))) in _LOAD]
        if not loads:
            raise InputError("this reply of Energy-Charts holds no price, forecast or load.")
        name, series, unit, values = str(loads[0]["name"]), "load_mw", "MW", loads[0].get("data")
    if not isinstance(stamps, list) or not isinstance(values, list) or len(values) != len(stamps):
        raise InputError(f"its lists unix_seconds and {name} differ in length. Download it again.")
    table = Table.of_records([{"unix_seconds": at, "value": value} for at, value in zip(stamps, values, strict=True)])
    intervals = Intervals(table.epoch("unix_seconds", 1), None)
    yield from to_readings(_LAYOUT, [Offer(name, series, unit, intervals, table.numbers("value"))], context)
