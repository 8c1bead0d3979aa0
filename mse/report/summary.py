"""A run's verdict and indicators, in the terminal."""

import textwrap
from collections.abc import Sequence

from mse.report import tables, terminal
from mse.report.cautions import cautions, deciding_assumptions
from mse.report.findings import Findings

_MOST_PROCEDURES, _MOST_SCENARIOS = 20, 24


def print_summary(findings: Findings) -> None:
    names, evaluation, t = findings.names, findings.verdict.evaluation, findings.names.t
    rules = findings.verdict.order[:_MOST_PROCEDURES]
    terminal.say(f"\n{t.text(evaluation.experiment['title'])}".rstrip(), "bold")
    terminal.say(findings.headline, "bold")
    audit = findings.audit
    for sentence in audit.failures:
        terminal.say(f"! {sentence}", "bold red")
    for sentence in (*findings.reasons, *findings.caveats, *deciding_assumptions(names)):
        terminal.say(f"- {sentence}")
    terminal.say(f"\n{t('verdict.objectives')}", "bold")
    for objective in findings.verdict.objectives.values():
        terminal.say(f"- {names.objective(objective)}")
    _print_columns(findings, list(tables.verdict_columns(findings, rules)), rules, "")
    for caption, columns in tables.detail_tables(findings, rules):
        _print_columns(findings, columns, rules, caption)
    _print_indicators(findings, rules)
    if len(rules) < len(evaluation.procedures):
        terminal.say(t("summary.more", count=len(rules)))
    if len(evaluation.scenarios) > _MOST_SCENARIOS:
        terminal.say(t("summary.more_scenarios", count=_MOST_SCENARIOS))
    terminal.say(t("page.audit"), "bold")
    terminal.say(f"{audit.summary} {audit.sampling}".rstrip())
    for sentence in audit.open_matters:
        terminal.say(f"- {sentence}")
    terminal.warn(cautions(names), t.code)


def _print_columns(
    findings: Findings, columns: list[tables.Column], rules: Sequence[str], caption: str
) -> None:
    t, rows = findings.names.t, []
    for rule in rules:
        cells = (column.cells[rule] for column in columns)
        words = [] if caption else [t(f"standing.{tables.standing(findings, rule)}")]
        values = [cell.text + (" *" if cell.met is False else "") for cell in cells]
        rows.append([findings.names.rules[rule], *words, *values])
    headings = [t("short.procedure"), *[""] * (not caption)]
    headings += [
        "\n".join(line for part in (c.heading, c.note) for line in _lines(part)) for c in columns
    ]
    terminal.print_rows(headings, rows, names=1 if caption else 2, title=caption)
    if any(column.cells[rule].met is False for column in columns for rule in rules):
        terminal.say(t("verdict.starred"))


def _lines(text: str) -> list[str]:
    return textwrap.wrap(text, 12, break_long_words=False)


def _print_indicators(findings: Findings, rules: Sequence[str]) -> None:
    names, evaluation, t = findings.names, findings.verdict.evaluation, findings.names.t
    keys, rows = tables.headline_indicators(findings), []
    shown = [name for name in evaluation.procedures if name in rules]
    for scenario in evaluation.scenarios[:_MOST_SCENARIOS]:
        kind = "trial" if scenario in evaluation.robustness else "scenario"
        rows.append([t(f"label.{kind}", name=names.scenario(scenario))])
        table = evaluation.indicators.loc[scenario].loc[shown, keys]
        for rule, values in table.to_dict("index").items():
            rows.append([f"  {names.rules[rule]}", *(names.value(k, values[k]) for k in keys)])
    headings = [t(f"short.{key}").replace(" /", "/").replace(" ", "\n") for key in keys]
    terminal.print_rows([t("short.procedure"), *headings], rows, title=findings.basis)
