"""Each fit's options, declared once: for the command, for `help(mse.fit)` and for an editor.

Only the standard library is imported, so that `mse --help` stays quick.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, TypedDict, get_args, get_type_hints


@dataclass(frozen=True)
class Option:
    help: str
    default: object = None
    #: Where the command's flag is not the option's name.
    flag: str | None = None
    #: For a file: the kind of bundled one that may be named in its place.
    bundled: Literal["datasets", "operating_models"] | None = None


File = str | Path
Fix = Annotated[
    Mapping[str, float] | None, Option("Hold a parameter, as NAME=VALUE. May be repeated.")
]
Seed = Annotated[int, Option("The seed of every random number.", 1)]
Decimal = Annotated[
    str | None, Option("The decimal mark, . or , where a table leaves it in doubt.")
]
Sheet = Annotated[str | None, Option("The sheet to read, in a workbook or archive of several.")]


class Output(TypedDict, total=False):
    """What `mse.fit` deals with itself."""

    out: File | None
    lang: str | None
    force: bool


class LengthOptions(Output, total=False):
    biology: Annotated[
        File | None,
        Option(
            "For a table of lengths: a file with a [biology] table.", bundled="operating_models"
        ),
    ]
    sample_size: Annotated[float | None, Option("The effective size of one sample.")]
    layout: Annotated[str | None, Option("frequencies or raw, if the table is misjudged.")]
    length: Annotated[str | None, Option("The column of lengths, if several may be.")]
    count: Annotated[str | None, Option("The column that counts each row's fish.")]
    samples: Annotated[
        Sequence[str], Option("A column that is a sample. May be repeated.", (), "--sample")
    ]
    fleet: Annotated[str | None, Option("Only this fleet's rows.")]
    bin_width: Annotated[float | None, Option("The width of the classes for raw lengths.")]
    decimal: Decimal
    sheet: Sheet


class LbpaOptions(LengthOptions, total=False):
    """Stock status from length samples alone."""

    last: Annotated[
        int | Sequence[int], Option("Fit only the last N samples. Repeat to compare windows.", ())
    ]
    priors: Annotated[
        Mapping[str, tuple[float, float]] | None,
        Option("A prior, as NAME=MEDIAN:LOG_SD.", flag="--prior"),
    ]
    fix: Fix
    draws: Annotated[int | None, Option("Posterior draws to keep. By default, 1000.")]
    seed: Seed


class LbsprOptions(LengthOptions, total=False):
    """The spawning potential ratio of each length sample, by LBSPR."""

    last: Annotated[int | None, Option("Pool the last N samples.")]


class LargeFitOptions(Output, total=False):
    diagnostics: Annotated[
        bool, Option("Also run the refits that check the fit, such as scattered starts.", True)
    ]
    draws: Annotated[int | None, Option("Sample the posterior this many times.")]
    sampler: Annotated[str, Option("nuts or laplace, for --draws.", "nuts")]
    seed: Seed
    decimal: Decimal


class IntegratedOptions(LargeFitOptions, total=False):
    """The integrated model, from MESTOCK's .dat or a TOML file."""

    fix: Fix
    free: Annotated[Sequence[str], Option("Estimate a parameter that the file fixes.", ())]
    steps_per_year: Annotated[int | None, Option("4 for quarters, 12 for months.")]
    first_year: Annotated[int | None, Option("The year of the data's first step.")]
    peels: Annotated[int, Option("Years of the retrospective.", 5)]


class CatchAtAgeOptions(LargeFitOptions, total=False):
    """The statistical catch-at-age model, from a TOML file."""


class DepletionOptions(LargeFitOptions, total=False):
    """A depletion model, from step, fleet, catch, effort and mean_weight."""

    pulses: Annotated[
        Sequence[tuple[str, int]],
        Option("Recruits arrive, as FLEET:STEP. May be repeated.", (), "--pulse"),
    ]
    propose: Annotated[
        int | None, Option("Propose a pulse for each fleet in each of N equal periods.")
    ]
    structure: Annotated[str, Option("One common abundance, or separate ones by fleet.", "common")]
    groups: Annotated[
        Mapping[str, str] | None, Option("Fleets that share an M, as FLEET=GROUP.", flag="--group")
    ]
    likelihood: Annotated[
        str | Sequence[str] | Mapping[str, str],
        Option("lognormal or normal; or FLEET=KIND; or a list with commas.", "lognormal"),
    ]
    fix: Fix
    unit: Annotated[float, Option("Count fish in this unit, such as 1e6.", 1.0)]
    compare: Annotated[
        bool, Option("Compare every combination of likelihoods.", False, "--compare")
    ]
    refits: Annotated[
        int, Option("Refits to simulated catches, which correct the bias. 0 for none.", 40)
    ]
    sheet: Sheet


class ProductionOptions(LargeFitOptions, total=False):
    """The Pella–Tomlinson model, with parameters by climate regime.

    FILE is a table of step, catch, and biomass or indices; or a depletion fit's folder.
    """

    index: Annotated[File | None, Option("An index that `mse cpue` wrote.")]
    climate: Annotated[
        File | None,
        Option("A table of step and climate, if FILE has no such column.", bundled="datasets"),
    ]
    threshold: Annotated[
        float, Option("Warm is at or above this; cold at or below minus this.", 0.5)
    ]
    vary: Annotated[
        Sequence[str], Option("r, K or p: what differs by regime. May be repeated.", ("r",))
    ]
    shape: Annotated[str | None, Option("fox or schaefer. By default, the shape is estimated.")]
    priors: Annotated[
        Mapping[str, tuple[float, float]] | None,
        Option(
            "A prior on r, K, msy, depletion, sigma or observation_sigma, as NAME=MEDIAN:LOG_SD.",
            flag="--prior",
        ),
    ]
    fix: Fix
    sheet: Sheet


class CpueOptions(TypedDict, total=False):
    """Standardise a logbook's catch rates into an index."""

    catch: Annotated[str, Option("The column of catch.", "catch")]
    effort: Annotated[str, Option("The column of effort.", "effort")]
    period: Annotated[str, Option("The column of the year or other period.", "period")]
    zone: Annotated[str | None, Option("The column of the zone.")]
    vessel: Annotated[str | None, Option("The column of the vessel.")]
    model: Annotated[
        str, Option("fixed, interaction, mixed, clustered, or delta to use the zeros.", "fixed")
    ]
    decimal: Decimal
    sheet: Sheet


MODELS: dict[str, type] = {
    "lbpa": LbpaOptions,
    "lbspr": LbsprOptions,
    "integrated": IntegratedOptions,
    "catch-at-age": CatchAtAgeOptions,
    "depletion": DepletionOptions,
    "production": ProductionOptions,
}


def declared(options: type) -> dict[str, tuple[Any, Option]]:
    """Each option's type and declaration, with a model's own before those that it shares."""
    hints = get_type_hints(options, include_extras=True)
    names = [name for name in hints if name not in Output.__annotations__]
    names.sort(key=LargeFitOptions.__annotations__.__contains__)
    return {name: get_args(hints[name]) for name in names}


def path_of(file: File | None) -> Path | None:
    return Path(file) if file else None
