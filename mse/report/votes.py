"""A form's export of approval votes or indicator weights, tallied by sector.

Only the tallies leave this module, so no name, address or comment can reach the page.
"""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from mse.errors import InputError, suggest
from mse.formats.ledger import listed
from mse.formats.numbers import is_number
from mse.formats.tables import Table, read_table
from mse.formats.text import plain, words
from mse.messages import tr, word
from mse.notices import note
from mse.report.language import language, languages
from mse.report.tally import FEWEST, Tally, tally_of

_YES = {"yes", "y", "si", "s", "x", "1", "true", "verdadero", "apruebo", "approve"}
_NO = {"no", "n", "0", "false", "falso", "", "rechazo", "reject"}
_GROUP, _OF_AGE = {"group", "grupo"}, {"age", "edad", "edades", "etario", "etareo"}
_BALLOT = re.compile(
    r"vot(e|es|o|os|a|ar|aria)|(approv|aprueb|aprob).*|(rule|regla|procedure|procedimiento)s?|rcc"
)
_APPROVAL = re.compile(r"vot.*|(approv|aprueb|aprob).*")
_REJECTION = re.compile(
    r"(^|_)((no|not|dont|don_t)_(you_)?(aprueb|aprob|approv|acept|accept|apoy|support)"
    r"|reject|rechaz|oppos|desaprueb|disapprov)"
)
_REMARK = re.compile(r"comm?ent.*|why|porque|reasons?|razon(es)?|observacion(es)?")
_PERSONAL = re.compile(
    r"(user|sur)?name|nombres?|apellidos?|e?mail|correo|phone|telefono|celular|cedula|voter|votante"
    r"|time|timestamp|date|fecha|hora|temporal|id"
)
_RANKING = re.compile(r"rank.*|order|orden(e|a|ar|ad.*)?|clasifique|jerar.*|priori[cz].*")
_MOST_PARTS = 12
#: A workshop's own headings. They end in an exact name, so no rule is taken for an indicator.
APPROVES, WEIGHS = "approves=", "weighs="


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
            tr(
                "{source}: any of {names} may be the sector. Name that one `sector`.",
                source=table.source,
                names=names,
            )
        )
    return found[0] if found else None


def _subject(header: str) -> str:
    """Forms head a grid's columns "Question [row]"."""
    if header.startswith((APPROVES, WEIGHS)):
        return header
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
    rules = _spellings(procedures, aliases or {}) | {APPROVES + name: name for name in procedures}
    known = {start + name: name for start in ("", WEIGHS) for name in indicators} | {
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
    else:
        _refuse_second_ballot(table, rules, others)
    _refuse_other_questions(table)
    if approvals.empty and weights.empty:
        raise InputError(
            tr(
                "{source}: no votes were found. Give a column 'vote' that lists rules, a yes/no "
                "column for each rule ({names}), or a column of weights for each indicator.",
                source=table.source,
                names=", ".join(procedures[:8]),
            )
        )
    if sector_column is not None and pd.Series(sectors).value_counts().min() < FEWEST:
        table.note(
            note(
                "small-sectors-pooled",
                "Sectors of fewer than {fewest} people are not shown apart.",
                fewest=FEWEST,
            )
        )
    return tally_of(approvals, weights, sectors)


def _refuse_second_ballot(table: Table, rules: dict[str, str], others: list[int]) -> None:
    grid = next(i for i, role in table.reading.roles.items() if role == "approvals")
    for column in others:
        if not _says(_BALLOT, table.names[column]) or _says(_APPROVAL, table.names[grid]):
            continue
        if "[" in table.names[grid] and any(
            plain(answer) in rules for answer in table.labels(column)
        ):
            raise _both(table, column, grid)


def _both(table: Table, one: int, other: int) -> InputError:
    return InputError(
        tr(
            "{source}: both '{name}' and '{other}' may hold the vote. Keep one of them.",
            source=table.source,
            name=table.names[one],
            other=table.names[other],
        )
    )


def _refuse_other_questions(table: Table) -> None:
    """Columns that would be counted, though they ask for the opposite or for an order."""
    for column, role in table.reading.roles.items():
        name = table.names[column]
        question = name.rpartition("[")[0] or ("" if role == "weights" else name)
        if role == "approvals" and _REJECTION.search(plain(question)):
            raise InputError(
                tr(
                    "{source}: column '{name}' asks which rules people reject, so it cannot be "
                    "counted as approvals. Remove it, or rename it if it does hold approvals.",
                    source=table.source,
                    name=name,
                )
            )
        if role == "weights" and _says(_RANKING, question):
            raise InputError(
                tr(
                    "{source}: column '{name}' is a ranking, in which 1 is the most. Weights must "
                    "rise with importance: turn the scale round, and rename the column.",
                    source=table.source,
                    name=name,
                )
            )


def _refuse_repeats(table: Table, columns: list[int], known: dict[str, str]) -> None:
    """Two questions about one rule or indicator."""
    first: dict[str, int] = {}
    for column in columns:
        if (earlier := first.setdefault(known[_subject(table.names[column])], column)) != column:
            raise _both(table, earlier, column)


def _refuse_strays(
    table: Table, columns: list[int], strays: list[int], known: dict[str, str], noun: str
) -> None:
    """A column that asks the same question as the known ones, of something that is not known."""
    questions = {table.names[i].rpartition("[")[0] for i in columns}
    for i in strays:
        name = table.names[i]
        if name.rpartition("[")[0] in questions and ("[" in name or " " not in name):
            raise InputError(
                tr(
                    "{source}: column '{name}' is for an unknown {noun}. {cure} If it is no vote, "
                    "remove it.",
                    source=table.source,
                    name=name,
                    noun=word(noun),
                    cure=suggest(_subject(name), dict.fromkeys(known.values())),
                )
            )


def _ranking(table: Table, column: int) -> InputError:
    return InputError(
        tr(
            "{source}: column '{name}' ranks the rules, so every rule would count as approved. "
            "Ask which rules people approve, or keep only their first choices in a column named "
            "`vote`.",
            source=table.source,
            name=table.names[column],
        )
    )


def _ticked(table: Table, rules: dict[str, str], others: list[int]) -> pd.DataFrame:
    """A yes/no column for each rule."""

    def answers(column: int) -> np.ndarray:
        return np.array([plain(answer) for answer in table.labels(column)])

    columns = [i for i, name in enumerate(table.names) if _subject(name) in rules]
    ticked = [i for i in others if set(answers(i)) <= _YES | _NO and set(answers(i)) != {""}]
    _refuse_strays(table, columns, ticked, rules, "rule")
    _refuse_repeats(table, columns, rules)
    for column in columns:
        table.use(column, "approvals")
        if set(answers(column)) - _YES - _NO and _says(_RANKING, table.names[column]):
            raise _ranking(table, column)
        table.require(
            np.isin(answers(column), list(_YES | _NO)), column, tr("is neither yes nor no.")
        )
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
        raise _both(table, *columns[:2])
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
                problem = tr(
                    "'{name}' is an unknown rule. {cure}", name=name, cure=suggest(name, every)
                )
                raise table.error(row, columns[0], problem)
    return approved


def _weights(table: Table, known: dict[str, str], others: list[int]) -> pd.DataFrame:
    columns = [i for i, name in enumerate(table.names) if _subject(name) in known]
    numeric = [i for i in others if all(map(is_number, table.cells[:, i]))]
    _refuse_strays(table, columns, numeric, known, "indicator")
    _refuse_repeats(table, columns, known)
    return pd.DataFrame(
        {
            known[_subject(table.names[i])]: table.amounts(table.use(i, "weights"), 0)
            for i in columns
        }
    )
