"""How far an imported model is from its source."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from mse.conditioning.outside.assessed import Assessment, Replayed
from mse.conditioning.outside.points import points_of
from mse.conditioning.outside.replay import NEGLIGIBLE, gaps
from mse.errors import InputError
from mse.formats.schema import with_draws
from mse.messages import figure, template, tr
from mse.notices import Notice, notice
from mse.population.model import Assessed, assess
from mse.population.model_spec import ModelSpec

#: A larger gap is refused, unless the user insists.
TOLERANCE = 0.1
_MEANINGS = {
    "ssb": template("SSB, worst year"),
    "catch": template("dead catch, worst year"),
    "mean_f": template("mean F, worst year"),
    "survivors": template("survivors of a year, median year"),
    "draws": template("SSB of the draws, worst year of the worst draw"),
    "b0": template("unfished SSB"),
    "ssb_msy": template("SSB at MSY"),
    "msy": template("MSY"),
    "msy_landed": template("its landings"),
    "next_ssb": template("SSB of the first projected year"),
    "spread": template("its standard deviation"),
}
#: Told, but never a reason to refuse: random draws only come near a stated error.
_ONLY_TOLD = ("spread",)


@dataclass(frozen=True)
class Gap:
    name: str
    source: float
    model: float
    #: A value below this is next to nothing, as in a closed year, and is no measure for a gap.
    negligible: float = 0.0

    @property
    def size(self) -> float:
        """As a share of the source's value."""
        measure = max(self.source, self.negligible)
        return (self.model - self.source) / measure if measure else float(self.model != 0)

    @property
    def meaning(self) -> str:
        return tr(_MEANINGS[self.name])


@dataclass(frozen=True)
class Check:
    source: Path
    gaps: list[Gap]
    years: range
    #: The source's and the replay's yearly values, by name.
    series: dict[str, tuple[np.ndarray, np.ndarray]]

    def __getitem__(self, name: str) -> float:
        return {gap.name: gap.size for gap in self.gaps}[name]

    def table(self) -> pd.DataFrame:
        rows = [(gap.name, gap.source, gap.model, gap.size) for gap in self.gaps]
        return pd.DataFrame(rows, columns=["quantity", "source", "model", "gap"])

    def problem(self) -> Notice | None:
        """In words, if any gap is past the tolerance."""
        wide = [g for g in self.gaps if not abs(g.size) <= TOLERANCE and g.name not in _ONLY_TOLD]
        listed = "; ".join(f"{g.meaning}: {figure(g.size, '+.1%')}" for g in wide)
        if not wide:
            return None
        return notice(
            "model-differs-from-source",
            "{source}: the model is more than {tolerance:.0%} from its source ({listed}).",
            source=self.source,
            tolerance=TOLERANCE,
            listed=listed,
        )

    def require_close(self) -> None:
        if problem := self.problem():
            raise InputError(
                tr(
                    "{problem} The source may have a feature that is not read here. To write the "
                    "study and the figure of its replay all the same, add --force.",
                    problem=problem,
                )
            )


def check(stock: Assessment, replayed: Replayed, spec: ModelSpec, drawn: Assessed | None) -> Check:
    history, reported = stock.history, stock.reported
    series = {"ssb": (history.ssb, replayed.ssb), "catch": (history.catch, replayed.catch)}
    found = [_worst(name, *pair) for name, pair in series.items()]
    if reported.mean_f is not None:
        found.append(_worst("mean_f", reported.mean_f, _mean_f(stock, replayed)))
    if history.given == "numbers":
        found.append(_survivors(stock, replayed))
    if stock.uncertainty.replayed is not None:
        found.append(_worst("draws", *(each.ssb for each in stock.uncertainty.replayed)))
    # Stock Synthesis's MSY is the largest dead catch, and the model's the largest landings.
    points = points_of(spec, counts_discards=True)
    same_basis = spec.reference.basis == stock.reference["basis"]
    best = assess(with_draws(spec, {} if reported.next_f is None else {"start.f": reported.next_f}))
    pairs = {
        "b0": (reported.b0, points.b0[0]),
        "ssb_msy": (same_basis and reported.ssb_msy, points.b_target[0]),
        "msy": (same_basis and reported.msy, points.catch_target[0]),
        "msy_landed": (
            same_basis and reported.msy_landed,
            best.fishery.at(points.f_target).catch[0],
        ),
        "next_ssb": (stock.uncertainty.ssb_median or reported.next_ssb, best.start_ssb[0]),
        "spread": (drawn and stock.uncertainty.ssb_error, drawn.start_ssb.std() if drawn else 0),
    }
    found += [Gap(name, theirs, float(ours)) for name, (theirs, ours) in pairs.items() if theirs]
    medians = {
        name: (np.median(a, axis=-1), np.median(b, axis=-1)) for name, (a, b) in series.items()
    }
    return Check(stock.path, found, stock.years, medians)


def _worst(name: str, theirs: np.ndarray, ours: np.ndarray) -> Gap:
    theirs, ours = np.broadcast_arrays(theirs, ours)
    at = np.abs(gaps(ours, theirs)).argmax()
    return Gap(name, float(theirs.flat[at]), float(ours.flat[at]), NEGLIGIBLE * theirs.max())


def _mean_f(stock: Assessment, replayed: Replayed) -> np.ndarray:
    """The F that the replay's fish met, from how many of them lived."""
    s = stock.history.schedules
    lived = replayed.survivors[:, 1:].copy()
    # The two oldest ages end in one group, so the younger one's fate is left to its F.
    younger = replayed.numbers[:, -2] * np.exp(-s.total_mortality[:, -2])
    lived = np.concatenate(
        [lived[:, :-1], younger[:, None], lived[:, -1:] - younger[:, None]], axis=1
    )
    f = np.where(lived > 0, np.log(replayed.numbers / lived) - s.natural_mortality, s.total_fishing)
    return np.median(f[:, stock.mean_f_ages].mean(axis=1), axis=-1)


def _survivors(stock: Assessment, replayed: Replayed) -> Gap:
    """Where each year starts from the source's numbers, how near the year before comes to them."""
    weight = stock.history.schedules.weight[1:, 1:]
    theirs = np.median((stock.history.numbers[1:, 1:] * weight).sum(axis=1), axis=-1)
    ours = np.median((replayed.survivors[:-1, 1:] * weight).sum(axis=1), axis=-1)
    at = np.argsort(np.abs(gaps(ours, theirs)))[len(ours) // 2]
    return Gap("survivors", float(theirs[at]), float(ours[at]))
