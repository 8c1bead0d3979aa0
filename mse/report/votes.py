"""A form's export of approval votes or indicator weights, tallied by sector.

Only the tallies leave this module, so no name, address or comment can reach the page.
"""

import json
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mse.errors import InputError, suggest
from mse.formats.ledger import listed
from mse.formats.numbers import is_number
from mse.formats.tables import Table, read_table
from mse.formats.text import plain, words
from mse.report.language import language, languages

_YES = {"yes", "y", "si", "s", "x", "1", "true", "verdadero", "apruebo", "approve"}
_NO = {"no", "n", "0", "false", "falso", "", "rechazo", "reject"}
_GROUP, _OF_AGE = {"group", "grupo"}, {"age", "edad", "edades", "etario", "etareo"}
_BALLOT = re.compile(
    r"vot(e|es|o|os|a|ar|aria)|(approv|aprueb|aprob).*|(rule|regla|procedure|procedimiento)s?|rcc"
)
_REMARK = re.compile(r"comm?ent.*|why|porque|reasons?|razon(es)?|observacion(es)?")
_PERSONAL = re.compile(
    r"(user|sur)?name|nombres?|apellidos?|e?mail|correo|phone|telefono|celular|cedula|voter|votante"
    r"|time|timestamp|date|fecha|hora|temporal|id"
)
_RANKING = re.compile(r"rank.*|order|orden(e|a|ar|ad.*)?|clasifique|jerar.*|priori[cz].*")
#: A sector of fewer people than this could be told apart, one by one.
FEWEST = 3
#: Stands for all the sectors that are too small to show.
OTHERS = "*"
_MOST_PARTS = 12


@dataclass(frozen=True)
class Tally:
    """It holds no sector of fewer than FEWEST people."""

    respondents: int
    #: Each procedure's approvals, and the mean share of a respondent's weights for each indicator.
    overall_approvals: pd.Series
    overall_weights: pd.Series
    #: The same by sector, as (sector, procedure) and (sector, indicator), with their people.
    approvals: pd.DataFrame
    weights: pd.DataFrame
    voters: pd.Series
    weighers: pd.Series

    def stored(self) -> str:
        parts = {name: value for name, value in vars(self).items() if name != "respondents"}
        return json.dumps(
            {name: part.to_dict() for name, part in parts.items()}
            | {"respondents": self.respondents}
        )


def stored_tally(path: Path) -> Tally:
    try:
        stored = json.loads(path.read_text(encoding="utf-8"))
        tables = {name: pd.DataFrame(stored.pop(name)) for name in ("approvals", "weights")}
        series = {name: pd.Series(part) for name, part in stored.items() if name != "respondents"}
        return Tally(stored["respondents"], **tables, **series)
    except (ValueError, KeyError, TypeError, AttributeError):
        raise InputError(
            f"{path}: the stored votes are damaged. Remove the file, or give --votes again."
        ) from None


def _says(pattern: re.Pattern[str], header: str) -> bool:
    """Whole words, since "ahora" is not "hora"."""
    return any(map(pattern.fullmatch, words(header)))


def _is_private(header: str) -> bool:
    if _says(_REMARK, header) or "por_que" in plain(header):
        return True
    return _says(_PERSONAL, header) and not _says(_BALLOT, header) and "sector" not in words(header)


def _sector_column(table: Table, columns: list[int]) -> int | None:
    said = {i: set(words(table.names[i])) for i in columns if not _says(_BALLOT, table.names[i])}
    found = [i for i in said if said[i] == {"sector"}] or [i for i in said if "sector" in said[i]]
    found = found or [i for i in said if said[i] & _GROUP and not said[i] & _OF_AGE]
    if len(found) > 1:
        names = listed([table.names[i] for i in found])
        raise InputError(
            f"{table.source}: any of {names} may be the sector. Name that one `sector`."
        )
    return found[0] if found else None


def _by_sector(answers: pd.DataFrame, sectors: np.ndarray) -> Any:
    """Small sectors go together; with the next smallest, if subtraction would give them away."""
    names = pd.Series(sectors)[answers.index]
    for sector, count in names.value_counts(sort=False).sort_values(kind="stable").items():
        if count < FEWEST or 0 < (names == OTHERS).sum() < FEWEST:
            names[names == sector] = OTHERS
    shown = (names != OTHERS).any() and (names != "").any()
    order = np.argsort(names == OTHERS, kind="stable") if shown else np.empty(0, int)
    return answers.iloc[order].groupby(names.iloc[order], sort=False)


def _subject(header: str) -> str:
    """Forms head a grid's columns "Question [row]"."""
    bracketed = re.search(r"\[(.*)\]\s*$", header)
    return plain(bracketed[1] if bracketed else header)


def _spellings(procedures: Sequence[str], aliases: Mapping[str, Sequence[str]]) -> dict[str, str]:
    """The rule that each spelling stands for. One that two rules share stands for neither."""
    pairs = {(plain(alias), name) for name in aliases for alias in aliases[name]}
    counts = Counter(spelling for spelling, _ in pairs)
    own = {plain(name): name for name in procedures}
    return own | {s: name for s, name in sorted(pairs) if s and counts[s] == 1 and s not in own}


def read_votes(
    path: Path,
    procedures: Sequence[str],
    indicators: Sequence[str],
    decimal: str | None = None,
    aliases: Mapping[str, Sequence[str]] | None = None,
) -> Tally:
    table = read_table(path, decimal)
    # A lone note under a form's many columns is nobody's answer.
    table = table.rows((table.cells != "").sum(axis=1) > (len(table.names) > 2))
    rules = _spellings(procedures, aliases or {})
    known = {name: name for name in indicators} | {
        plain(language(code)(f"{kind}.{name}")): name
        for code in languages()
        for kind in ("indicator", "score")
        for name in indicators
    }
    named = {i for i, name in enumerate(table.names) if _subject(name) in rules | known}
    others = [i for i in table.columns if i not in named and not _is_private(table.names[i])]
    sector_column = _sector_column(table, others)
    others = [i for i in others if i != sector_column]
    sectors = np.full(len(table), "", dtype=object)
    if sector_column is not None:
        sectors = table.labels(table.use(sector_column, "sector"))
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
    approving, weighing = _by_sector(approvals, sectors), _by_sector(weights.dropna(), sectors)
    if sector_column is not None and pd.Series(sectors).value_counts().min() < FEWEST:
        table.note(f"Sectors of fewer than {FEWEST} people are not shown apart.")
    return Tally(
        respondents=len(table),
        overall_approvals=approvals.sum(),
        overall_weights=weights.mean().dropna(),
        approvals=approving.sum(),
        weights=weighing.mean(),
        voters=approving.size(),
        weighers=weighing.size(),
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


def _ranking(table: Table, column: int) -> InputError:
    return InputError(
        f"{table.source}: column '{table.names[column]}' ranks the rules, so every rule would "
        "count as approved. Ask which rules people approve, or keep only their first choices in a "
        "column named `vote`."
    )


def _ticked(table: Table, rules: dict[str, str], others: list[int]) -> pd.DataFrame:
    """A yes/no column for each rule."""

    def answers(column: int) -> np.ndarray:
        return np.array([plain(answer) for answer in table.labels(column)])

    columns = [i for i, name in enumerate(table.names) if _subject(name) in rules]
    ticked = [i for i in others if set(answers(i)) <= _YES | _NO and set(answers(i)) != {""}]
    _refuse_strays(table, columns, ticked, rules, "rule")
    for column in columns:
        table.use(column, "approvals")
        if set(answers(column)) - _YES - _NO and _says(_RANKING, table.names[column]):
            raise _ranking(table, column)
        table.require(np.isin(answers(column), list(_YES | _NO)), column, "is neither yes nor no.")
    return pd.DataFrame(
        {rules[_subject(table.names[i])]: np.isin(answers(i), list(_YES)) for i in columns}
    )


def _listed(table: Table, rules: dict[str, str], others: list[int]) -> pd.DataFrame:
    """One column that lists the rules that each person approves."""

    def names(answer: str) -> list[str]:
        """A title may hold commas, so the longest run of parts that names a rule is one name."""
        parts, found = [part.strip() for part in re.split(r"[;,|\n]", answer) if part.strip()], []
        while parts:
            runs = range(min(len(parts), _MOST_PARTS), 1, -1)
            size = next((n for n in runs if plain(", ".join(parts[:n])) in rules), 1)
            found.append(", ".join(parts[:size]))
            parts = parts[size:]
        return found

    def has_rule(column: int) -> bool:
        return any(
            plain(name) in rules for answer in table.labels(column) for name in names(answer)
        )

    asked = [i for i in others if _says(_BALLOT, table.names[i]) and "[" not in table.names[i]]
    columns = [i for i in others if has_rule(i)] or asked
    if len(columns) > 1:
        both = "' and '".join(table.names[i] for i in columns[:2])
        raise InputError(f"{table.source}: both '{both}' may hold the vote. Keep one of them.")
    if not columns:
        return pd.DataFrame()
    table.use(columns[0], "approvals")
    every, answers = list(dict.fromkeys(rules.values())), filter(None, table.labels(columns[0]))
    ballots = {tuple(rules.get(plain(name)) for name in names(answer)) for answer in answers}
    complete = len(every) > 1 and ballots and all(set(ballot) == set(every) for ballot in ballots)
    if _says(_RANKING, table.names[columns[0]]) or (complete and len(ballots) > 1):
        raise _ranking(table, columns[0])
    approved = pd.DataFrame(False, range(len(table)), every)
    for row, answer in enumerate(table.labels(columns[0])):
        for name in names(answer):
            if plain(name) in rules:
                approved.loc[row, rules[plain(name)]] = True
            elif plain(name) not in ("none", "ninguna", "ninguno"):
                problem = f"'{name}' is an unknown rule. {suggest(name, every)}"
                raise table.error(row, columns[0], problem)
    return approved


def _weights(table: Table, known: dict[str, str], others: list[int]) -> pd.DataFrame:
    """Each person's weights as shares, so that marking everything high gains nothing."""
    columns = [i for i, name in enumerate(table.names) if _subject(name) in known]
    numeric = [i for i in others if all(map(is_number, table.cells[:, i]))]
    _refuse_strays(table, columns, numeric, known, "indicator")
    weights = pd.DataFrame(
        {
            known[_subject(table.names[i])]: table.amounts(table.use(i, "weights"), 0)
            for i in columns
        }
    )
    return weights.div(weights.sum(axis=1).where(lambda total: total > 0), axis=0)
