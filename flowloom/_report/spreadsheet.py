"""Rows as CSV that a spreadsheet opens without running anything."""

import csv
import io
from collections.abc import Sequence

from flowloom._report.model import Cell, Row
from topologies.errors import printable

_FORMULA_STARTS = ("=", "+", "-", "@")


def to_csv(rows: Sequence[Row]) -> str:
    """Columns come in the order in which the rows first name them."""
    columns = list(dict.fromkeys(column for row in rows for column in row))
    text = io.StringIO()
    # Some spreadsheets split at semicolons, so that a formula could begin inside unquoted text.
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    writer.writerow(map(_inert, columns))
    writer.writerows([_inert(row.get(column)) for column in columns] for row in rows)
    return text.getvalue()


def _inert(cell: Cell) -> Cell:
    if isinstance(cell, bool):
        return str(cell).lower()
    if isinstance(cell, float):
        return float(f"{cell:.10g}")
    if not isinstance(cell, str):
        return cell
    text = printable(cell)
    return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text
