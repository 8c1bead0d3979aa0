"""The command that looks for exceptional circumstances."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import mse
from mse.cli import options as o
from mse.cli.managing import Procedure
from mse.report import terminal
from mse.report.language import Language, language

if TYPE_CHECKING:
    from mse.performance.monitoring import Monitoring


def monitor(
    result: Annotated[Path, typer.Argument(help="The results on which the procedure was adopted.")],
    data: Annotated[Path, o.option("A table of year, catch, advice, mean_length and indices.")],
    procedure: Procedure = None,
    stock: Annotated[str | None, o.option("The stock, where the result has several.")] = None,
    false_alarm: Annotated[
        float, typer.Option(help="The accepted chance of a false alarm, over all the tests.")
    ] = 0.05,
    decimal: o.Decimal = None,
    sheet: o.Sheet = None,
    out: Annotated[
        Path | None, o.option("A folder for the table and figure. By default, RESULT/monitor.")
    ] = None,
    lang: o.Lang = None,
    force: o.Force = False,
    as_json: o.Json = False,
) -> None:
    """Set new data against the simulated ones. Exits 1 if the circumstances are exceptional."""
    out = out or (result if result.is_dir() else result.parent) / "monitor"
    found = mse.monitor(
        result,
        data,
        procedure,
        stock=stock,
        false_alarm=false_alarm,
        decimal=decimal,
        sheet=sheet,
        out=out,
        lang=lang,
        force=force,
    )
    if as_json:
        o.print_json(_flat(found), found.warnings)
    else:
        _print(found, out, language(lang))
    terminal.warn(found.warnings, lang, stderr=as_json)
    if found.flagged:
        raise typer.Exit(1)


def _flat(found: "Monitoring") -> dict[str, Any]:
    outside = found.tests[found.tests["flagged"]]
    return {
        "procedure": found.procedure,
        "flagged": found.flagged,
        "tests": len(found.tests),
        "outside": ", ".join(outside["series"] + " " + outside["when"]),
        "missing": ", ".join(found.missing),
        "false_alarm": found.false_alarm,
        **{f"power_{name}": power for name, power in found.power.items()},
        "warnings": " ".join(found.warnings),
    }


def _print(found: "Monitoring", out: Path, t: Language) -> None:
    def named(series: str) -> str:
        return t.words.get(f"monitor.series.{series}", series)

    amounts = ("observed", "low", "median", "high")
    rows = []
    for test in found.tests.to_dict("records"):
        numbers = [t.number(test[name], digits=4) for name in amounts]
        place = t.number(test["percentile"], 1), t("monitor.outside") if test["flagged"] else ""
        rows.append([named(test["series"]), test["when"], *numbers, *place])
    headings = ["", "", *(t(f"monitor.column.{name}") for name in (*amounts, "percentile")), ""]
    terminal.print_rows(headings, rows, names=2, title=t("monitor.title", name=found.procedure))
    terminal.say(t("monitor.flagged" if found.flagged else "monitor.clear"), "bold")
    for name in found.missing:
        terminal.say(t("monitor.missing", name=named(name)))
    terminal.say(t("monitor.false_alarm", count=len(rows), share=t.percent(found.false_alarm)))
    for name, power in found.power.items():
        terminal.say(t("monitor.power", name=name, share=t.percent(power)))
    if not found.power:
        terminal.say(t("monitor.no_trials"))
    terminal.say(t("monitor.written", folder=out))
