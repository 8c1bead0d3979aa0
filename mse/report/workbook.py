"""The indicators, scores and assumptions as an xlsx workbook."""

from pathlib import Path
from typing import Any

import pandas as pd
from openpyxl import Workbook
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
from openpyxl.styles import Alignment, Font
from openpyxl.utils import get_column_letter

from mse.formats.text import replacing
from mse.performance.evaluation import Evaluation
from mse.performance.indicators import NAMES
from mse.report.assumptions import assumptions
from mse.report.language import Language


def write_workbook(evaluation: Evaluation, t: Language, path: Path) -> None:
    stated = [
        (group.heading, *row)
        for group in assumptions(evaluation, t)
        for row in ([("", group.note, "")] if group.note else []) + list(group.rows)
    ]
    meanings = [
        (n, t(f"indicator.{n}"), t(f"meaning.{n}")) for n in NAMES if n in evaluation.indicators
    ]
    words = t.section("workbook")
    sheets = {
        "indicators": evaluation.indicators.reset_index(),
        "scores": evaluation.scores.reset_index(),
        "ranking": evaluation.rank().reset_index(),
        "assumptions": pd.DataFrame(
            stated, columns=[words[k] for k in ("part", "key", "value", "source")]
        ),
        "glossary": pd.DataFrame(meanings, columns=[words[k] for k in ("key", "name", "meaning")]),
    }
    book = Workbook()
    book.remove(book.worksheets[0])
    for name, table in sheets.items():
        _fill(book.create_sheet(words[name]), table)
    with replacing(path) as scratch:
        book.save(scratch)


def _fill(sheet: Any, table: pd.DataFrame) -> None:
    for row, values in enumerate([tuple(table.columns), *table.itertuples(index=False)], start=1):
        for column, value in enumerate(values, start=1):
            cell = sheet.cell(row, column)
            if isinstance(value, str):
                cell.value = ILLEGAL_CHARACTERS_RE.sub("", value)
                cell.data_type = "s"  # or a leading = would make it a formula
                cell.quotePrefix = value.startswith(("=", "+", "-", "@"))
            elif not pd.isna(value):
                cell.value = value
                if isinstance(value, float):
                    cell.number_format = "#,##0" if abs(value) >= 1000 else "0.000"
    for cell in sheet[1]:
        cell.font, cell.alignment = Font(bold=True), Alignment(vertical="top")
    for column, name in enumerate(table.columns, start=1):
        texts = [name, *(value for value in table[name][:200] if isinstance(value, str))]
        sheet.column_dimensions[get_column_letter(column)].width = min(
            80, max(10, *(len(v) + 3 for v in texts))
        )
    sheet.freeze_panes = "C2" if "om" in table else "A2"
