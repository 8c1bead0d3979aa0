"""A ballot, what it may say, and all the ballots as a tally and as a table."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field

from mse.errors import InputError
from mse.formats.schema import Spec
from mse.messages import tr
from mse.report.language import Language
from mse.report.tally import Tally, tally_of
from mse.report.votes import APPROVES, WEIGHS
from mse.workshop import limits

#: Of the ten scores, those that need no training to weigh.
WEIGHED = ("p_collapse", "b_ratio", "catch", "catch_stability", "cpue", "mean_length")
HEAVIEST = 3
#: Each has its words in every language. A sector that the facilitator names is shown as it is.
USUAL_SECTORS = tuple(
    f"sector.{name}"
    for name in ("artisanal", "industrial", "trade", "government", "science", "ngo", "other")
)


class Ballot(Spec):
    sector: str
    weights: dict[str, Annotated[int, Field(ge=0, le=HEAVIEST)]]
    approved: list[str]


def checked_name(text: str, where: str) -> str:
    name = " ".join(text.split())
    if not 0 < len(name) <= limits.NAME_LETTERS or not name.isprintable():
        raise InputError(
            tr(
                "{where}: give a name of 1 to {most} printable characters.",
                where=where,
                most=limits.NAME_LETTERS,
            )
        )
    return name


def checked_sectors(texts: Sequence[str]) -> list[str]:
    sectors = list(dict.fromkeys(checked_name(text, "--sector") for text in texts))
    if len(sectors) > limits.SECTORS:
        raise InputError(tr("--sector: give at most {most}.", most=limits.SECTORS))
    return sectors


def sector_in_words(sector: str, t: Language) -> str:
    return t(sector) if sector in USUAL_SECTORS else sector


@dataclass(frozen=True)
class Questions:
    sectors: Sequence[str]
    indicators: Sequence[str]
    rules: Sequence[str]

    def admit(self, ballot: Ballot) -> bool:
        """Only answers that were offered, so no one's own words are ever stored."""
        return (
            ballot.sector in self.sectors
            and set(ballot.weights) <= set(self.indicators)
            and set(ballot.approved) <= set(self.rules)
            and len(set(ballot.approved)) == len(ballot.approved)
        )

    def _answers(
        self, ballots: Sequence[Ballot], t: Language
    ) -> tuple[pd.DataFrame, pd.DataFrame, np.ndarray]:
        approvals = {rule: [rule in each.approved for each in ballots] for rule in self.rules}
        weights = {key: [each.weights.get(key, 0) for each in ballots] for key in self.indicators}
        sectors = np.array([sector_in_words(each.sector, t) for each in ballots], dtype=object)
        return pd.DataFrame(approvals), pd.DataFrame(weights), sectors

    def tally(self, ballots: Sequence[Ballot], t: Language) -> Tally | None:
        return tally_of(*self._answers(ballots, t)) if ballots else None

    def table(self, ballots: Sequence[Ballot], t: Language) -> pd.DataFrame:
        """A row for each ballot, as `mse report --votes` reads it."""
        approvals, weights, sectors = self._answers(ballots, t)
        parts = approvals.astype(int).add_prefix(APPROVES), weights.add_prefix(WEIGHS)
        return pd.concat([pd.DataFrame({"sector": sectors}), *parts], axis=1)
