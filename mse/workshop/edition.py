"""The comparison as it now stands: the projector's page, and what each phone is asked."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import segno
from markupsafe import Markup

from mse.report import outputs, tables
from mse.report.figures.view import colour
from mse.report.findings import Findings
from mse.report.language import Language, language, languages
from mse.report.naming import Names
from mse.report.page.build import Panel, render_page, source, templates
from mse.workshop import limits
from mse.workshop.archive import Archive
from mse.workshop.ballots import HEAVIEST, WEIGHED, Questions, sector_in_words
from mse.workshop.controls import Controls
from mse.workshop.network import Links
from mse.workshop.outlook import outlooks

_HERE = Path(__file__).parent / "page"


@dataclass(frozen=True)
class Edition:
    """Nothing in it reads the stored result again, so the next can be made while it is served."""

    #: It changes whenever the rules do.
    stamp: str
    #: Whether its figures have the newest rule too.
    is_drawn: bool
    page: str
    names: Names
    questions: Questions
    controls: dict[str, Controls]
    #: The phone's questions, by language.
    forms: dict[str, dict[str, Any]]


def questions_of(findings: Findings, sectors: list[str]) -> Questions:
    evaluation = findings.verdict.evaluation
    weighed = [name for name in WEIGHED if name in evaluation.scored]
    return Questions(sectors, weighed, evaluation.procedures)


def make_edition(
    findings: Findings, archive: Archive, sectors: list[str], links: Links, is_drawn: bool
) -> Edition:
    evaluation, experiment = findings.verdict.evaluation, archive.experiment()
    stamp = evaluation.result.attrs["fingerprint"]
    questions = questions_of(findings, sectors)
    compared = (each for each in experiment.variants if each.name in evaluation.procedures)
    controls = {each.name: Controls(each.procedure, experiment) for each in compared}
    panel = _panel(
        findings, _panel_data(findings, controls) | {"stamp": stamp, "is_drawn": is_drawn}, links
    )
    pictures = outputs.pictures_in(archive.folder, evaluation)
    page = render_page(findings, pictures, None, archive.search, panel)
    forms = {code: _form(findings, questions, language(code)) for code in languages()}
    return Edition(stamp, is_drawn, page, findings.names, questions, controls, forms)


def _panel(findings: Findings, data: dict[str, Any], links: Links) -> Panel:
    code = segno.make(links.participants, error="m").svg_data_uri(scale=8, border=4, light="#fff")
    sections = templates(_HERE).get_template("panel.html")
    html = sections.render(
        t=findings.names.t,
        names=findings.names,
        live=data,
        links=links,
        code=code,
        name_letters=limits.NAME_LETTERS,
    )
    scripts = source("charts.js", "panel.js", "voting.js", folder=_HERE)
    return Panel(Markup(html), source("panel.css", folder=_HERE), scripts)


def _panel_data(findings: Findings, controls: dict[str, Controls]) -> dict[str, Any]:
    evaluation, names, t = findings.verdict.evaluation, findings.names, findings.names.t
    result, seen, starts = evaluation.result, outlooks(findings), []
    for place, (rule, own) in enumerate(controls.items()):
        advice = result["advice"].isel(om=0, procedure=place, replicate=slice(200)).to_numpy()
        given = advice[advice > 0]
        typical = float(np.median(given)) if given.size else 1.0
        closure = own.procedure.closure
        starts.append(
            {
                "name": rule,
                "label": names.rules[rule],
                "sliders": [asdict(each) for each in own.sliders(typical, t)],
                "effort": closure.effort if closure else "lost",
                "outlook": asdict(seen[rule]),
            }
        )
    # The first that the panel shows is the best of those that have corners to drag.
    order = findings.verdict.order
    with_corners = [rule for rule in order if controls[rule].procedure.rule.corners(0.5)]
    return {
        "starts": starts,
        "first": (with_corners or order)[0],
        "years": np.unique(result["year"]).tolist(),
        "stocks": [names.stock(stock) for stock in evaluation.counted],
        "words": t.section("panel")
        | {"catch": names.heading(evaluation.catch_name)}
        | {key: t(f"key.{key}") for key in ("target", "limit")},
    }


def _form(findings: Findings, questions: Questions, t: Language) -> dict[str, Any]:
    evaluation = findings.verdict.evaluation
    spoken = Findings(findings.verdict, Names(evaluation, t))
    columns, stated = list(tables.verdict_columns(spoken)), evaluation.experiment["procedures"]
    rules = [
        {
            "name": rule,
            "label": spoken.names.rules[rule],
            "title": t.text(stated[rule]["title"]),
            "colour": colour(evaluation, rule),
            "meets": findings.verdict.meets(rule),
            "figures": [
                [each.heading, each.note, each.cells[rule].text, each.cells[rule].met]
                for each in columns
            ],
        }
        for rule in questions.rules
    ]
    return {
        "title": t.text(evaluation.experiment["title"]) or evaluation.experiment["name"],
        "words": t.section("phone"),
        "sectors": [[each, sector_in_words(each, t)] for each in questions.sectors],
        "indicators": [[each, t(f"matters.{each}")] for each in questions.indicators],
        "scale": [t(f"scale.{weight}") for weight in range(HEAVIEST + 1)],
        "rules": rules,
    }


def ballot_page(lang: str) -> str:
    """It holds no question: its script asks for them, in the phone's language."""
    return (
        templates(_HERE)
        .get_template("ballot.html")
        .render(
            lang=lang,
            languages={code: language(code)("phone.language") for code in languages()},
            style=source("ballot.css", folder=_HERE),
            script=source("ballot.js", folder=_HERE),
        )
    )
