"""Commands about one procedure: tuning it, emulating its assessment, and applying it."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import mse
from mse.cli import options as o
from mse.messages import figure, tr
from mse.report import terminal
from mse.report.language import language
from mse.report.wording import in_words

if TYPE_CHECKING:
    from mse.management.sheet import AdviceSheet
    from mse.performance.tuning import Tuning

Procedure = Annotated[str | None, o.option("The variant's name.", "--procedure")]
Data = Annotated[Path | None, o.option("A table of year, catch, advice, mean_length and indices.")]
Status = Annotated[
    float | None, o.option("The stock, or its CPUE, over its target.", "--status", "--cpue-ratio")
]
LastCatch = Annotated[
    float | None, o.option("The catch limit in force, for a limit on change or a lag.")
]
Model = Annotated[str | None, o.option("Take the figures from an operating model's start.")]


def tune(
    experiment: o.Experiment,
    target: Annotated[str, o.option("An indicator and its wanted value, as p_green=0.6.")],
    procedure: Procedure = None,
    parameter: Annotated[
        str, typer.Option(help="Any number of the procedure, by its key.")
    ] = "rule.multiplier",
    bounds: Annotated[
        tuple[float, float] | None, o.option("Search from LOW to HIGH.", "--range")
    ] = None,
    window: Annotated[str | None, o.option("A window of the experiment, as long.")] = None,
    scenarios: o.Scenarios = None,
    replicates: o.Replicates = None,
    seed: o.Seed = None,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    plugins: o.Plugins = None,
    lang: o.Lang = None,
    as_json: o.Json = False,
) -> None:
    """Find the value of a parameter that meets a target. Exits 1 if none does."""
    ((indicator, wanted),) = o.assignments([target], "--target").items()
    with terminal.working(tr("Tuning")):
        found = mse.tune(
            experiment,
            parameter,
            indicator,
            wanted,
            procedure=procedure,
            bounds=bounds,
            window=window,
            scenarios=scenarios or (),
            replicates=replicates,
            seed=seed,
            workers=workers,
            scheduler=scheduler,
            plugins=plugins or (),
        )
    _show_tuning(found, parameter, indicator, target, as_json)
    if not found.met:
        raise typer.Exit(1)


def _show_tuning(
    found: "Tuning", parameter: str, indicator: str, target: str, as_json: bool
) -> None:
    outcome = tr(
        "{parameter} = {value:.4g} gives {indicator} = {achieved:.4g} ± {standard_error:.2g}",
        parameter=parameter,
        value=found.value,
        indicator=indicator,
        achieved=found.achieved,
        standard_error=found.standard_error,
    )
    if as_json:
        o.print_json({key: value for key, value in vars(found).items() if key != "trials"})
    else:
        terminal.print_frame(
            found.trials, tr("Values tried for {procedure}", procedure=found.procedure)
        )
    if not found.met:
        low, high = found.trials[parameter].iloc[[0, -1]]
        terminal.say(
            tr(
                "The target {target} cannot be met from {low:g} to {high:g}. At the nearest, "
                "{outcome}. Try another --range or parameter.",
                target=target,
                low=low,
                high=high,
                outcome=outcome,
            ),
            stderr=as_json,
        )
        return
    others = tr(" Other values in the range meet it too.") if found.solutions > 1 else ""
    terminal.say(f"{outcome}.{others}", stderr=as_json)


def calibrate(
    folder: Annotated[Path, typer.Argument(help="The results of a full MSE.")],
    out: Annotated[
        Path | None, o.option("A folder or a .toml file. By default, the results' folder.")
    ] = None,
    experiment: Annotated[str | None, o.option("The run's experiment, if it has moved.")] = None,
    plugins: o.Plugins = None,
    lang: o.Lang = None,
    force: o.Force = False,
    as_json: o.Json = False,
) -> None:
    """Calibrate a shortcut estimator on a full run."""
    out = out or (folder if folder.is_dir() else folder.parent)
    found = mse.calibrate(
        folder, out, experiment=experiment, plugins=plugins or (), lang=lang, force=force
    )
    summary = found.estimator | {"r_squared": found.r_squared, "estimates": len(found.pairs)}
    if as_json:
        o.print_json(summary | {"warnings": " ".join(found.warnings)}, found.warnings)
        terminal.warn(found.warnings, lang, stderr=True)
        return
    assert found.comparison is not None and found.statuses is not None
    by_year = found.statuses.groupby("year")[["full", "shortcut"]].mean().rename(index=str)
    terminal.print_frame(by_year.reset_index(), tr("Mean estimated status at each assessment"))
    means = found.comparison.groupby("indicator", sort=False)[["full", "shortcut"]].mean()
    terminal.print_frame(
        means.reset_index(), tr("Means over scenarios and procedures"), worded=("indicator",)
    )
    terminal.say(
        ", ".join(
            f"{in_words(key)} = {figure(value, '.4g')}"
            for key, value in summary.items()
            if key != "kind"
        )
    )
    terminal.say(tr("The procedure, the figure and the whole comparison are at {out}", out=out))
    terminal.warn(found.warnings, lang)


def advise(
    procedures: Annotated[str, typer.Argument(help="A procedure file, or a bundled one's name.")],
    procedure: Procedure = None,
    data: Data = None,
    lengths: Annotated[Path | None, o.option("Length samples to go with --data.")] = None,
    ssb: Annotated[float | None, o.option("The last year's mean SSB.")] = None,
    b_target: Annotated[float | None, o.option("The target SSB.")] = None,
    b_limit: Annotated[float | None, o.option("The limit SSB.")] = None,
    status: Status = None,
    catch_ratio: Annotated[float | None, o.option("Recent catch over the target catch.")] = None,
    f: Annotated[float | None, o.option("The last year's F.")] = None,
    f_target: Annotated[float | None, o.option("The target F.")] = None,
    days: Annotated[float | None, o.option("The last year's fishing days.")] = None,
    last_catch: LastCatch = None,
    fit: Annotated[Path | None, o.option("Take the figures from a fit's folder.")] = None,
    model: Model = None,
    steps_per_year: o.StepsPerYear = None,
    draws: Annotated[int, typer.Option(help="Futures drawn from a posterior.")] = 10_000,
    seed: int = 1,
    risk_by: Annotated[
        str | None, o.option("Count risk by each step, or by the year. Default: as the experiment.")
    ] = None,
    decimal: o.Decimal = None,
    sheet: o.Sheet = None,
    out: Annotated[Path | None, o.option("A folder for the working and the risk curve.")] = None,
    plugins: o.Plugins = None,
    lang: o.Lang = None,
    force: o.Force = False,
    as_json: o.Json = False,
) -> None:
    """Turn this year's data, or its assessment, into fishing days or a catch limit."""
    stock = {"ssb": ssb, "status": status, "b_target": b_target, "b_limit": b_limit}
    effort = {"f": f, "f_target": f_target, "days": days}
    catch = {"catch_ratio": catch_ratio, "last_catch": last_catch}
    advice = mse.advise(
        procedures,
        procedure,
        data=data,
        lengths=lengths,
        decimal=decimal,
        sheet=sheet,
        fit=fit,
        model=model,
        steps_per_year=steps_per_year,
        draws=draws,
        seed=seed,
        risk_by=risk_by,
        plugins=plugins or (),
        out=out,
        lang=lang,
        force=force,
        **stock | effort | catch,
    )
    _show_advice(advice, lang, as_json)


def _show_advice(advice: "AdviceSheet", lang: str | None, as_json: bool) -> None:
    if as_json:
        doubts = {"uncertainty": advice.uncertainty, "warnings": " ".join(advice.warnings)}
        o.print_json({"procedure": advice.procedure, **advice.summary, **doubts}, advice.warnings)
    else:
        terminal.print_advice(advice, language(lang))
    terminal.warn(advice.warnings, lang, stderr=as_json)
