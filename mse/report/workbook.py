"""The indicators, scores and assumptions as an xlsx workbook."""

from pathlib import Path
from typing import Any

import pandas as pd
from openpyxl import Workbook
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
from openpyxl.styles import Alignment, Font
from openpyxl.utils import get_column_letter

from mse.formats.text import replacing
from mse.performance.information import value_of_information
from mse.report import tables
from mse.report.assumptions import assumptions
from mse.report.audit import AuditWords
from mse.report.findings import Findings
from mse.report.naming import Names
from mse.study.indicator_names import split_percentile


def _sheets(findings: Findings) -> dict[str, pd.DataFrame]:
    names, evaluation, t = findings.names, findings.verdict.evaluation, findings.names.t
    words = t.section("workbook")
    stated = [
        (group.heading, *row)
        for group in assumptions(names)
        for row in ([("", "", group.note, "")] if group.note else []) + list(group.rows)
    ]
    known = [name for name in evaluation.indicators if f"{name}_se" in evaluation.indicators]
    meanings = [
        (name, names.indicator(name), t.words.get(f"meaning.{split_percentile(name)[0]}", ""))
        for name in known
    ]
    parts = [words[key] for key in ("part", "name", "key", "value", "source")]
    return {
        "indicators": _in_words(evaluation.indicators.reset_index(), names),
        "scores": _in_words(evaluation.scores.reset_index(), names, "score"),
        "ranking": _in_words(evaluation.rank().reset_index(), names),
        "assumptions": pd.DataFrame(stated, columns=parts),
        "glossary": pd.DataFrame(meanings, columns=[words[k] for k in ("key", "name", "meaning")]),
        "verdict": _verdict(findings),
        "information": _information(findings),
        **({"robustness": _robustness(findings)} if evaluation.robustness else {}),
        **({"audit": _audit(findings.audit)} if findings.audit.audit else {}),
    }


def _robustness(findings: Findings) -> pd.DataFrame:
    verdict, names, t = findings.verdict, findings.names, findings.names.t
    words = {True: "standing.meets", False: "standing.fails", None: "verdict.cell_not_tested"}
    rows = [
        [
            column.heading,
            names.rules[rule],
            names.objective(objective),
            cell.value,
            t(words[cell.met]),
        ]
        for name, objective in verdict.objectives.items()
        for column in tables.robustness_columns(findings, name, verdict.order)
        for rule, cell in column.cells.items()
    ]
    headings = ("column.om", "column.procedure", "workbook.objective", "workbook.value")
    return pd.DataFrame(rows, columns=[*map(t, headings), t("workbook.verdict")])


def _audit(words: AuditWords) -> pd.DataFrame:
    assert words.audit
    t, table = words.t, words.audit.table(words.t.code)
    if t.code == "en":
        return table
    table["result"] = [t(f"audit.result.{result}") for result in table["result"]]
    return table.rename(columns=lambda name: t(f"audit.column.{name}"))


def _verdict(findings: Findings) -> pd.DataFrame:
    t, columns = findings.names.t, list(tables.verdict_columns(findings))
    rows = [
        [
            findings.names.rules[rule],
            t(f"standing.{tables.standing(findings, rule)}"),
            *(column.cells[rule].value for column in columns),
        ]
        for rule in findings.verdict.order
    ]
    headings = [f"{column.heading}; {column.note}" for column in columns]
    return pd.DataFrame(rows, columns=[t("column.procedure"), t("workbook.verdict"), *headings])


def _information(findings: Findings) -> pd.DataFrame:
    t, table = findings.names.t, value_of_information(findings.verdict)
    table["source"] = [t(f"term.{source}") for source in table["source"]]
    return table.rename(columns=lambda name: t(f"information.column.{name}"))


def _in_words(table: pd.DataFrame, names: Names, kind: str = "indicator") -> pd.DataFrame:
    """English keeps the keys, which programs read. The glossary pairs the two."""
    t = names.t
    if t.code == "en":
        return table

    def heading(key: str) -> str:
        for section in ("column", "dimension", *(["score"] if kind == "score" else [])):
            if f"{section}.{key}" in t.words:
                return t(f"{section}.{key}")
        if key.endswith("_se"):
            return t("column.error", name=heading(key.removesuffix("_se")))
        return names.heading(key)

    shown = {"procedure": table["procedure"].map(names.rules)}
    shown |= {"om": table["om"].map(names.scenario)} if "om" in table else {}
    return table.assign(**shown).rename(columns=heading)


def write_workbook(findings: Findings, path: Path) -> None:
    words, sheets = findings.names.t.section("workbook"), _sheets(findings)
    book = Workbook()
    book.remove(book.worksheets[0])
    for name, table in sheets.items():
        sheet = book.create_sheet(words[name])
        _fill(sheet, table)
        sheet.freeze_panes = "C2" if name in ("indicators", "scores") else "A2"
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
        texts = [name, *(value for value in table.iloc[:200, column - 1] if isinstance(value, str))]
        sheet.column_dimensions[get_column_letter(column)].width = min(
            80, max(10, *(len(v) + 3 for v in texts))
        )
