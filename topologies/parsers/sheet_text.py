"""Prints a workbook's sheet as tab-separated text. Arguments: FILE, SHEET (or empty), and the most cells."""

import csv
import io
import json
import re
import sys

from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum


def _cell(value: object) -> str:
    if isinstance(value, float):
        text = f"{value:.15g}"
        return text + "0" * bool(re.search(r"\.\d{3}$", text))  # So that 1.125 is not taken for 1,125.
    return str(value).replace("\n", "|").replace("\0", "")


def _answer(file: str, wanted: str, most_cells: int) -> dict[str, object]:
    with open(file, "rb") as content:  # noqa: PTH123 - by content, since names lie
        book = CalamineWorkbook.from_filelike(content)
    if wanted and wanted not in book.sheet_names:
        return {"error": f"has no sheet {wanted!r}; there is {', '.join(book.sheet_names)}"}
    visible = [sheet.name for sheet in book.sheets_metadata if sheet.visible == SheetVisibleEnum.Visible]
    filled = [name for name in ([wanted] if wanted else visible) if book.get_sheet_by_name(name).height]
    if not filled:
        return {"error": "is empty"}
    sheet = book.get_sheet_by_name(filled[0])
    top, _ = sheet.start or (0, 0)
    if sheet.height * sheet.width > most_cells:
        return {"error": f"more than the limit of {most_cells:,} cells"}
    text = io.StringIO()
    text.write("\n" * top)
    rows = (map(_cell, row) for row in sheet.to_python())
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(rows)
    return {"text": text.getvalue(), "others": filled[1:]}


if __name__ == "__main__":
    sys.stdin.read()  # It ends once the limits on this process are set.
    try:
        print(json.dumps(_answer(sys.argv[1], sys.argv[2], int(sys.argv[3]))))
    except CalamineError as error:
        print(json.dumps({"error": f"is no workbook that can be read: {error}"}))
