"""Fills the page's template."""

import base64
import io
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup
from PIL import Image

from mse.formats.text import read_text
from mse.performance.evaluation import DIMENSIONS, Evaluation
from mse.report import findings
from mse.report.assumptions import assumptions
from mse.report.figures.style import DPI, WIDTH
from mse.report.figures.view import View, colour, position
from mse.report.language import Language
from mse.report.votes import OTHERS, Tally

_HERE = Path(__file__).parent
#: Tables by scenario and procedure longer than this are left to the workbook.
_MOST_ROWS = 240


def _embedded(path: Path) -> dict[str, Any]:
    """A palette of 256 colours makes a figure a third of the size, and looks the same."""
    with Image.open(path) as image:
        small, buffer = image.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE), io.BytesIO()
    small.save(buffer, "png")
    return {
        "data": base64.b64encode(buffer.getvalue()).decode(),
        "broad": small.width >= WIDTH * DPI,
        "width": small.width,
        "height": small.height,
    }


def _data(evaluation: Evaluation, t: Language, tally: Tally | None) -> dict[str, Any]:
    """What the page's script ranks by. Its size depends on the grid, never on the replicates."""
    names = list(evaluation.slopes.columns)
    shape = len(evaluation.scenarios), len(evaluation.procedures), -1
    outcomes = evaluation.indicators[["p_collapse", evaluation.catch_name]].fillna(0)
    shares = evaluation.shares() * len(evaluation.scenarios)
    presets = []
    if tally is not None and not tally.overall_weights.empty:
        rows = [tally.overall_weights, *(row for _, row in tally.weights.iterrows())]
        presets = [[5 * row.get(name, 0.0) / row.max() for name in names] for row in rows]
    return {
        "indicators": [
            {"key": n, "label": t(f"score.{n}"), "weight": evaluation.weights.get(n, 1.0)}
            for n in names
        ],
        "scenarios": [{"name": name, "weight": share} for name, share in shares.items()],
        "procedures": [
            {"name": name, "colour": colour(evaluation, name), "place": position(evaluation, name)}
            for name in evaluation.procedures
        ],
        "scores": evaluation.scores[names].to_numpy().reshape(shape).tolist(),
        "outcomes": outcomes.to_numpy().reshape(shape).tolist(),
        "ceiling": evaluation.experiment["indicators"]["risk_ceiling"],
        "presets": presets,
        "words": t.section("live")
        | t.section("format")
        | {"catch": findings.heading(evaluation, evaluation.catch_name, t)},
    }


def render_page(
    evaluation: Evaluation, t: Language, figures: dict[str, Path], tally: Tally | None
) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_HERE),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    experiment, table = evaluation.experiment, evaluation.indicators
    view, shown = View(evaluation, None, None, t.code), findings.headline_indicators(evaluation)
    shown += ["p_shortfall"] * ("p_shortfall" in table)
    counted = table["p_collapse"].loc[
        [name for name, share in evaluation.shares().items() if share]
    ]
    return environment.get_template("page.html").render(
        t=t,
        title=t.text(experiment["title"]) or experiment["name"],
        basis=findings.scored_years(evaluation, t),
        findings=findings.findings(evaluation, t),
        cautions=findings.cautions(evaluation, t),
        evaluation=evaluation,
        colour=lambda name: colour(evaluation, name),
        titles={
            kind: {
                name: t.text(experiment[kind][name]["title"]) for name in getattr(evaluation, kind)
            }
            for kind in ("scenarios", "procedures")
        },
        dimensions=DIMENSIONS,
        data=_data(evaluation, t, tally),
        view=view,
        figures={name: _embedded(path) for name, path in figures.items()},
        headings={name: findings.heading(evaluation, name, t) for name in shown},
        table=table if len(table) <= _MOST_ROWS else None,
        ranking=evaluation.rank(),
        worst={name: place[0] for name, place in counted.groupby("procedure").idxmax().items()},
        failures=table.groupby("procedure").agg({"failed_estimates": "sum", "p_failed": "mean"}),
        tally=tally,
        sector_name=lambda name: {"": t("votes.no_sector"), OTHERS: t("votes.others")}.get(
            name, name
        ),
        assumptions=list(assumptions(evaluation, t)),
        style=Markup(read_text(_HERE / "page.css")),
        script=Markup(read_text(_HERE / "page.js")),
    )
