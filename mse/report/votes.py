"""A form's export of approval votes or indicator weights, tallied by sector.

Only the tallies leave this module, so no name, address or comment can reach the page.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from mse.errors import InputError, suggest
from mse.formats.numbers import is_number
from mse.formats.tables import Table, read_table
from mse.formats.text import plain
from mse.report.language import language, languages

_YES = {"yes", "y", "si", "s", "x", "1", "true", "verdadero", "apruebo", "approve"}
_NO = {"no", "n", "0", "false", "falso", "", "rechazo", "reject"}
_SECTOR = re.compile(r"(^|\W|_)(sector|group|grupo)(\W|_|$)")
_BALLOT = re.compile(r"vot[eoa]|approv|aprueb|aprob|rule|regla|rcc|procedure|procedimiento")
_PERSONAL = re.compile(
    r"name|nombre|apellido|mail|correo|phone|telefono|celular|cedula|voter|votante|comment|coment"
    r"|time|fecha|hora|marca_temporal|why|por_que|(^|_)id$"
)


@dataclass(frozen=True)
class Tally:
    #: Respondents in each sector.
    voters: pd.Series
    #: (sector, procedure) counts of approvals.
    approvals: pd.DataFrame
    #: (sector, indicator) mean shares of a respondent's weights, and the same over everyone.
    weights: pd.DataFrame
    overall_weights: pd.Series


def _subject(header: str) -> str:
    """Forms head a grid's columns "Question [row]"."""
    bracketed = re.search(r"\[(.*)\]\s*$", header)
    return plain(bracketed[1] if bracketed else header)


def read_votes(
    path: Path, procedures: Sequence[str], indicators: Sequence[str], decimal: str | None = None
) -> Tally:
    table = read_table(path, decimal)
    # A lone note under a form's many columns is nobody's answer.
    table = table.rows((table.cells != "").sum(axis=1) > (len(table.names) > 2))
    rules = {plain(name): name for name in procedures}
    known = {name: name for name in indicators} | {
        plain(language(code)(f"{kind}.{name}")): name
        for code in languages()
        for kind in ("indicator", "score")
        for name in indicators
    }
    headers = [plain(name) for name in table.names]
    named = {i for i, name in enumerate(table.names) if _subject(name) in rules | known}
    others = [
        i for i, header in enumerate(headers) if i not in named and not _PERSONAL.search(header)
    ]
    sector_column = next((i for i in others if _SECTOR.search(headers[i])), None)
    others = [i for i in others if i != sector_column]
    sectors = np.full(len(table), "") if sector_column is None else table.labels(sector_column)
    weights = _weights(table, known, others)
    approvals = _ticked(table, rules, others)
    if approvals.empty:
        approvals = _listed(table, rules, others)
    if approvals.empty and weights.empty:
        raise InputError(
            f"{table.source}: no votes were found. Give a column 'vote' that lists rules, a yes/no "
            f"column for each rule ({', '.join(procedures[:8])}), or a column of weights "
            "for each indicator."
        )
    return Tally(
        voters=pd.Series(sectors).groupby(sectors, sort=False).size(),
        approvals=approvals if approvals.empty else approvals.groupby(sectors, sort=False).sum(),
        weights=weights if weights.empty else weights.groupby(sectors, sort=False).mean().dropna(),
        overall_weights=weights.mean(),
    )


def _refuse_strays(
    table: Table, columns: list[int], strays: list[int], known: dict[str, str], noun: str
) -> None:
    """A column that asks the same question as the known ones, of something that is not known."""
    questions = {table.names[i].rpartition("[")[0] for i in columns}
    for i in strays:
        name = table.names[i]
        if name.rpartition("[")[0] in questions and ("[" in name or " " not in name):
            raise InputError(
                f"{table.source}: column '{name}' is for an unknown {noun}. "
                f"{suggest(_subject(name), dict.fromkeys(known.values()))} If it is no "
                "vote, remove it."
            )


def _ticked(table: Table, rules: dict[str, str], others: list[int]) -> pd.DataFrame:
    """A yes/no column for each rule."""

    def answers(column: int) -> np.ndarray:
        return np.array([plain(answer) for answer in table.labels(column)])

    columns = [i for i, name in enumerate(table.names) if _subject(name) in rules]
    ticked = [i for i in others if set(answers(i)) <= _YES | _NO and set(answers(i)) != {""}]
    _refuse_strays(table, columns, ticked, rules, "rule")
    for column in columns:
        table.require(np.isin(answers(column), list(_YES | _NO)), column, "is neither yes nor no.")
    return pd.DataFrame(
        {rules[_subject(table.names[i])]: np.isin(answers(i), list(_YES)) for i in columns}
    )


def _listed(table: Table, rules: dict[str, str], others: list[int]) -> pd.DataFrame:
    """One column that lists the rules that each person approves."""

    def names(answer: str) -> list[str]:
        whole = plain(answer) in rules
        return (
            [answer]
            if whole
            else [part.strip() for part in re.split(r"[;,|\n]", answer) if part.strip()]
        )

    def has_rule(column: int) -> bool:
        return any(
            plain(name) in rules for answer in table.labels(column) for name in names(answer)
        )

    asked = [
        i for i in others if _BALLOT.search(plain(table.names[i])) and "[" not in table.names[i]
    ]
    columns = [i for i in others if has_rule(i)] or asked
    if len(columns) > 1:
        both = "' and '".join(table.names[i] for i in columns[:2])
        raise InputError(f"{table.source}: both '{both}' may hold the vote. Keep one of them.")
    if not columns:
        return pd.DataFrame()
    approved = pd.DataFrame(False, range(len(table)), list(rules.values()))
    for row, answer in enumerate(table.labels(columns[0])):
        for name in names(answer):
            if plain(name) in rules:
                approved.loc[row, rules[plain(name)]] = True
            elif plain(name) not in ("none", "ninguna", "ninguno"):
                problem = f"'{name}' is an unknown rule. {suggest(name, rules.values())}"
                raise table.error(row, columns[0], problem)
    return approved


def _weights(table: Table, known: dict[str, str], others: list[int]) -> pd.DataFrame:
    """Each person's weights as shares, so that marking everything high gains nothing."""
    columns = [i for i, name in enumerate(table.names) if _subject(name) in known]
    numeric = [i for i in others if all(map(is_number, table.cells[:, i]))]
    _refuse_strays(table, columns, numeric, known, "indicator")
    weights = pd.DataFrame({known[_subject(table.names[i])]: table.amounts(i, 0) for i in columns})
    return weights.div(weights.sum(axis=1).where(lambda total: total > 0), axis=0)
