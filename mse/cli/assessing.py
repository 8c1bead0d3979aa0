"""Commands that fit models, standardise CPUE and condition operating models."""

from pathlib import Path
from typing import Annotated, Any

import typer

import mse
from mse.assessment import progress
from mse.cli import options as o
from mse.cli.interrupting import interruptible
from mse.errors import InputError
from mse.messages import figure, tr, word
from mse.report import terminal
from mse.report.wording import in_words

fit = typer.Typer(no_args_is_help=True, help="Fit an assessment model.", rich_markup_mode=None)

File = Annotated[str, typer.Argument(help="The data's file, or a bundled dataset's name.")]
Out = Annotated[
    Path | None, o.option("A folder for the tables and figures, which `mse condition` reads.")
]
Draws = Annotated[int | None, o.option("Sample the posterior this many times.")]
Sampler = Annotated[str, typer.Option(help="nuts or laplace, for --draws.")]
Fix = Annotated[list[str] | None, o.option("Hold a parameter, as NAME=VALUE. May be repeated.")]
Diagnostics = Annotated[bool, typer.Option(help="Also run the refits that check the fit.")]
_PRINTED = ("estimates", "windows", "regimes", "sensitivity", "likelihoods", "deviance", "index")


#: Columns whose cells are the program's own names.
_WORDED = ("name", "regime", "term")


def _spelt(value: Any) -> str:
    return figure(value, ".7g") if isinstance(value, float) else word(str(value))


def _show(found: Any, as_json: bool) -> None:
    """Warnings stand both before and after the numbers, so that none is read bare."""
    from mse.assessment.fit import FREED_RUNS  # here, so that --help does not wait for NumPy

    if as_json:
        o.print_json(found.flat())
    else:
        terminal.warn(found.warnings if not found.converged else ())
        for name in (name for name in _PRINTED if name in found.tables):
            title = f"{found.source}: {word(name)}"
            title = title if found.converged else tr("{title} (NOT CONVERGED)", title=title)
            table = found.tables[name].replace({"scenario": {run: word(run) for run in FREED_RUNS}})
            terminal.print_frame(table, title, worded=_WORDED, model=found.model)
        listed = set(found.tables["estimates"]["name"]) if "estimates" in found.tables else set()
        for key, value in found.summary.items():
            if key.removesuffix("_se") not in listed:
                terminal.say(f"{in_words(key, found.model)} = {_spelt(value)}")
    terminal.tell(found.notes, stderr=as_json)
    terminal.warn(found.warnings, stderr=as_json)


def _fit(model: str, given: dict[str, Any], **parsed: Any) -> None:
    """`given` is a command's own arguments, whose names are those of `mse.fit`."""
    options = {key: value for key, value in (given | parsed).items() if value is not None}
    file, as_json = options.pop("file"), options.pop("as_json")
    if "fix" in options:
        options["fix"] = o.assignments(options["fix"], "--fix")
    with terminal.fitting() as watcher, progress.watched_by(watcher):
        found = interruptible(lambda: mse.fit(model, file, **options))
    _show(found, as_json)
    if not as_json:
        out = options.get("out")
        terminal.say(
            tr("Tables and figures are in {out}", out=out)
            if out
            else tr("For figures, add --out FOLDER.")
        )


@fit.command()
def lbpa(
    file: File,
    biology: Annotated[
        str | None, o.option("For a table of lengths: a file with a [biology] table.")
    ] = None,
    last: Annotated[
        list[int] | None, o.option("Fit only the last N samples. Repeat to compare windows.")
    ] = None,
    priors: Annotated[
        list[str] | None, o.option("A prior, as NAME=MEDIAN:LOG_SD.", "--prior")
    ] = None,
    fix: Fix = None,
    sample_size: Annotated[float | None, o.option("The effective size of one sample.")] = None,
    layout: Annotated[
        str | None, o.option("frequencies or raw, if the table is misjudged.")
    ] = None,
    length: Annotated[str | None, o.option("The column of lengths, if several may be.")] = None,
    count: Annotated[str | None, o.option("The column that counts each row's fish.")] = None,
    samples: Annotated[
        list[str] | None, o.option("A column that is a sample. May be repeated.", "--sample")
    ] = None,
    fleet: Annotated[str | None, o.option("Only this fleet's rows.")] = None,
    bin_width: Annotated[
        float | None, o.option("The width of the classes for raw lengths.")
    ] = None,
    draws: Annotated[int | None, o.option("Posterior draws to keep. By default, 1000.")] = None,
    seed: int = 1,
    decimal: o.Decimal = None,
    sheet: o.Sheet = None,
    out: Out = None,
    lang: o.Lang = None,
    force: o.Force = False,
    as_json: o.Json = False,
) -> None:
    """Stock status from length samples alone."""
    _fit("lbpa", locals(), priors=dict(map(_prior, priors or ())))


def _prior(text: str) -> tuple[str, tuple[float, float]]:
    name, numbers = o.split(text, "=", "--prior", tr("NAME=MEDIAN:LOG_SD"))
    median, sd = o.split(numbers, ":", "--prior", tr("NAME=MEDIAN:LOG_SD"))
    return name, (o.number(median, "--prior"), o.number(sd, "--prior"))


@fit.command()
def integrated(
    file: File,
    fix: Fix = None,
    free: Annotated[list[str] | None, o.option("Estimate a parameter that the file fixes.")] = None,
    steps_per_year: o.StepsPerYear = None,
    first_year: o.FirstYear = None,
    peels: Annotated[int, typer.Option(help="Years of the retrospective.")] = 5,
    diagnostics: Diagnostics = True,
    draws: Draws = None,
    sampler: Sampler = "nuts",
    seed: int = 1,
    decimal: o.Decimal = None,
    out: Out = None,
    lang: o.Lang = None,
    force: o.Force = False,
    as_json: o.Json = False,
) -> None:
    """The integrated model, from MESTOCK's .dat or a TOML file."""
    _fit("integrated", locals())


@fit.command("catch-at-age")
def catch_at_age(
    file: File,
    diagnostics: Diagnostics = True,
    draws: Draws = None,
    sampler: Sampler = "nuts",
    seed: int = 1,
    decimal: o.Decimal = None,
    out: Out = None,
    lang: o.Lang = None,
    force: o.Force = False,
    as_json: o.Json = False,
) -> None:
    """The statistical catch-at-age model, from a TOML file."""
    _fit("catch-at-age", locals())


@fit.command()
def depletion(
    file: File,
    pulses: Annotated[
        list[str] | None, o.option("Recruits arrive, as FLEET:STEP. May be repeated.", "--pulse")
    ] = None,
    propose: Annotated[
        int | None, o.option("Propose a pulse for each fleet in each of N equal periods.")
    ] = None,
    structure: Annotated[
        str, typer.Option(help="One common abundance, or separate ones by fleet.")
    ] = "common",
    groups: Annotated[
        list[str] | None, o.option("Fleets that share an M, as FLEET=GROUP.", "--group")
    ] = None,
    likelihood: Annotated[
        list[str] | None,
        o.option("lognormal (default) or normal; or FLEET=KIND; or a list with commas."),
    ] = None,
    fix: Fix = None,
    unit: Annotated[float, typer.Option(help="Count fish in this unit, such as 1e6.")] = 1.0,
    compare: Annotated[
        bool, o.option("Compare every combination of likelihoods.", "--compare")
    ] = False,
    draws: Draws = None,
    sampler: Sampler = "nuts",
    seed: int = 1,
    decimal: o.Decimal = None,
    sheet: o.Sheet = None,
    out: Out = None,
    lang: o.Lang = None,
    force: o.Force = False,
    as_json: o.Json = False,
) -> None:
    """A depletion model, from step, fleet, catch, effort and mean_weight."""
    _fit(
        "depletion",
        locals(),
        pulses=list(map(_pulse, pulses or ())),
        groups=dict(o.split(text, "=", "--group", tr("FLEET=GROUP")) for text in groups or ()),
        likelihood=_likelihoods(likelihood or ["lognormal"]),
    )


def _pulse(text: str) -> tuple[str, int]:
    fleet, step = o.split(text, ":", "--pulse", tr("FLEET:STEP"))
    if not step.lstrip("-").isdecimal():
        raise InputError(
            tr("--pulse: '{text}' should be written FLEET:STEP, with a whole step.", text=text)
        )
    return fleet, int(step)


def _likelihoods(texts: list[str]) -> list[str] | dict[str, str]:
    parts = [part.strip().rpartition("=") for text in texts for part in text.split(",")]
    by_fleet = any(fleet for fleet, _, _ in parts)
    return {fleet: kind for fleet, _, kind in parts} if by_fleet else [kind for _, _, kind in parts]


@fit.command()
def production(
    file: Annotated[
        str,
        typer.Argument(
            help="A table of step, catch, and biomass or index; or a depletion fit's folder."
        ),
    ],
    index: Annotated[Path | None, o.option("An index that `mse cpue` wrote.")] = None,
    climate: Annotated[
        Path | None, o.option("A table of step and climate, if FILE has no such column.")
    ] = None,
    threshold: Annotated[
        float, typer.Option(help="Warm is at or above this; cold at or below minus this.")
    ] = 0.5,
    vary: Annotated[
        list[str] | None, o.option("r (default), K or p: what differs by regime. May be repeated.")
    ] = None,
    fix: Fix = None,
    draws: Draws = None,
    sampler: Sampler = "nuts",
    seed: int = 1,
    decimal: o.Decimal = None,
    sheet: o.Sheet = None,
    out: Out = None,
    lang: o.Lang = None,
    force: o.Force = False,
    as_json: o.Json = False,
) -> None:
    """The Pella–Tomlinson model, with parameters by climate regime."""
    _fit("production", locals())


def cpue(
    file: Annotated[Path, typer.Argument(help="A logbook, as CSV or a workbook.")],
    catch: Annotated[str, typer.Option(help="The column of catch.")] = "catch",
    effort: Annotated[str, typer.Option(help="The column of effort.")] = "effort",
    period: Annotated[str, typer.Option(help="The column of the year or other period.")] = "period",
    zone: Annotated[str | None, o.option("The column of the zone.")] = None,
    vessel: Annotated[str | None, o.option("The column of the vessel.")] = None,
    model: Annotated[str, typer.Option(help="fixed, interaction, mixed or clustered.")] = "fixed",
    decimal: o.Decimal = None,
    sheet: o.Sheet = None,
    out: Annotated[
        Path | None, o.option("The index's CSV file. Diagnostics go to a folder beside it.")
    ] = None,
    lang: o.Lang = None,
    force: o.Force = False,
    as_json: o.Json = False,
) -> None:
    """Standardise a logbook's catch rates into an index."""
    options = {key: value for key, value in locals().items() if key != "as_json"}
    with terminal.working(tr("Fitting")):
        found = mse.cpue(**options)
    _show(found, as_json)
    if out and not as_json:
        terminal.say(
            tr("The index is in {out}, and its diagnostics in a folder beside it.", out=out)
        )
