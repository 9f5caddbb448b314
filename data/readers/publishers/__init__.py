"""Files and replies of market data publishers, recognised without options."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from data.errors import InputError
from data.readers.content import Content
from data.readers.publishers import (
    awattar,
    elexon,
    energy_charts,
    entsoe_csv,
    entsoe_xml,
    netztransparenz,
    pjm,
    pjm_signal,
    smard,
)
from data.readers.publishers.table import Table
from data.readers.reading import Context, Reading

__all__ = ["read"]

_TITLE_ROWS = 30
_MAX_COLUMNS = 400  # a year of the regulation signal; a table of meters may be far wider


def read(content: Content, context: Context) -> Iterator[Reading] | None:
    """None for a file that is no publisher's, which is decided from its head alone."""
    if content.kind == "parquet" or (context.series and context.catalogue[context.series].per_site):
        return None
    if content.kind == "xml":
        if "_MarketDocument" not in content.head:
            return None
        return entsoe_xml.read_document(content.bytes(), context, may_be_empty=False)
    if content.kind == "json":
        return _read_json(content, context)
    if content.kind == "csv" and entsoe_csv.has_commas(content.head):
        content.separator = ","
    rows = content.first_rows()
    for number, headers in enumerate(rows[:_TITLE_ROWS]):
        if len(headers) > _MAX_COLUMNS:
            continue
        for publisher in (smard, entsoe_csv, netztransparenz, elexon, pjm, awattar):
            if publisher.recognises(headers):
                own_decimal = smard.own_decimal(headers) if publisher is smard and _has_semicolons(content) else None
                return _read_table(publisher.read_table, content, number, context, own_decimal)
        for publisher in (energy_charts, pjm_signal):
            if publisher.recognises(rows[number:]):
                return _read_table(publisher.read_table, content, number, context, None)
    return None


def _has_semicolons(content: Content) -> bool:
    return content.kind == "csv" and content.separator == ";"


def _read_table(
    read_table: Callable[[Table, Context], Iterator[Reading]],
    content: Content,
    header_row: int,
    context: Context,
    own_decimal: str | None,
) -> Iterator[Reading]:
    if len(table := Table.of_content(content, header_row, context, own_decimal)):
        yield from read_table(table, context)


def _read_json(content: Content, context: Context) -> Iterator[Reading] | None:
    fields = list(set(re.findall(r'"(\w+)"\s*:', content.head)))
    if "unix_seconds" in fields:
        return energy_charts.read_reply(content.json(), context)
    if awattar.recognises(fields):
        return awattar.read_reply(content.json(), context)
    if elexon.recognises(fields):
        return elexon.read_records(_records(content.json(), "data"), context)
    if pjm.recognises(fields):
        reply = content.json()
        records = _records(reply, "items")
        if isinstance(reply, dict) and isinstance(total := reply.get("totalRows"), int) and total > len(records):
            note = f"It is one page of a reply: {len(records)} of {total} rows."
            return (replace(each, notes=(*each.notes, note)) for each in pjm.read_records(records, context))
        return pjm.read_records(records, context)
    return None


def _records(reply: Any, field: str) -> list[dict[str, Any]]:
    """From a whole reply, or a bare list."""
    records = reply.get(field) if isinstance(reply, dict) else reply
    if not isinstance(records, list):
        raise InputError(f"it has no list named {field}. Save the reply as it comes.")
    return records
