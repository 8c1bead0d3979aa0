"""The command that turns an assessment, or a life history, into a study."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import mse
from mse.cli import options as o
from mse.messages import figure, tr, word
from mse.report import terminal

if TYPE_CHECKING:
    from mse.conditioning.outside.check import Check

_SOURCES = (
    "A folder of `mse fit`, of Stock Synthesis or of ADMB; an R file with an FLStock or a SAM "
    "fit; or a .toml file of life history. Several become scenarios."
)
_FORCE = "Accept an unconverged fit or a gap over 10%, and replace what is in the output."
_CURVE = "For an FLStock or SAM: beverton-holt, ricker or segmented. By default, the best by AIC."
_F_AGES = "The youngest and oldest ages of mean F, as in --f-ages 2 4. By default, the source's."


def condition(
    source: Annotated[list[Path], typer.Argument(help=_SOURCES)],
    out: Annotated[
        Path, o.option("A folder for a study that is ready to run, or the model's .toml file.")
    ],
    weight: Annotated[
        list[float] | None, o.option("Each source's plausibility, in order. Equal by default.")
    ] = None,
    curve: Annotated[str | None, o.option(_CURVE)] = None,
    blim: Annotated[float | None, o.option("ICES's Blim, in the unit of the stock's SSB.")] = None,
    btrigger: Annotated[float | None, o.option("ICES's MSY Btrigger, in the same unit.")] = None,
    fmsy: Annotated[float | None, o.option("ICES's F_MSY. Give it with the two above.")] = None,
    f_ages: Annotated[tuple[int, int] | None, o.option(_F_AGES)] = None,
    steps_per_year: o.StepsPerYear = None,
    first_year: o.FirstYear = None,
    lang: o.Lang = None,
    force: Annotated[bool, o.option(_FORCE, "--force")] = False,
) -> None:
    """Make an operating model, with its posterior, from an assessment or a life history."""
    made = mse.condition(
        source,
        out,
        steps_per_year=steps_per_year,
        first_year=first_year,
        force=force,
        weights=weight,
        curve=curve,
        blim=blim,
        btrigger=btrigger,
        fmsy=fmsy,
        f_ages=f_ages,
    )
    for what, origin in made.provenance:
        terminal.say(f"{what}: {origin}")
    for check in made.checks:
        _show_gaps(check)
    terminal.warn(made.warnings)
    terminal.say(
        tr(
            "\nWrote {operating_model}. Check its assumed values.",
            operating_model=made.operating_model,
        )
    )
    if made.experiment:
        terminal.say(
            tr(
                'Then: mse run "{experiment}" --out "{results}"',
                experiment=made.experiment,
                results=out / "results",
            )
        )


def _show_gaps(check: "Check") -> None:
    rows = [
        [
            gap.meaning,
            figure(gap.source, ",.7g"),
            figure(gap.model, ",.7g"),
            figure(gap.size, "+z.3%"),
        ]
        for gap in check.gaps
    ]
    title = tr("The model against {source}", source=check.source)
    terminal.print_rows(["", tr("source"), word("model"), tr("gap")], rows, title=title)
