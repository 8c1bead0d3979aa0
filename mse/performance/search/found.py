"""What a search found, as tables and as it is stored."""

import json
import math
from dataclasses import astuple, dataclass, field, fields
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from mse.errors import InputError
from mse.messages import tr
from mse.performance.front import front_of
from mse.performance.search.journal import outcome_from
from mse.performance.search.screening import Outcome
from mse.performance.search.space import Point, Range, values_at


@dataclass(frozen=True)
class Search:
    """What a search found. Check `met` before using `values`."""

    #: The procedure that was searched, its kind of rule, and its winner's name among the others.
    procedure: str
    kind: str
    winner: str
    ranges: tuple[Range, ...]
    tried: dict[Point, Outcome] = field(repr=False)
    objectives: list[str]
    #: The best candidate that meets every objective or, if none does, the nearest.
    best: Point
    #: The same candidate on futures that the search never saw, and their seed.
    on_fresh_futures: Outcome
    fresh_seed: int
    #: The fingerprint of the futures and objectives.
    study: str

    @property
    def met(self) -> bool:
        return self.tried[self.best].can_be_chosen

    @property
    def met_fresh(self) -> bool:
        return self.on_fresh_futures.can_be_chosen

    @property
    def values(self) -> dict[str, float]:
        return values_at(self.ranges, self.best)

    @property
    def figures(self) -> pd.DataFrame:
        """The best candidate's row on the `search`'s futures, and on `fresh` ones."""
        rows = [self._row(self.best, o) for o in (self.tried[self.best], self.on_fresh_futures)]
        return pd.DataFrame(rows, index=["search", "fresh"])

    @property
    def summary(self) -> dict[str, Any]:
        """Flat, as `--json` prints it."""
        own, fresh = (
            self._row(self.best, o) for o in (self.tried[self.best], self.on_fresh_futures)
        )
        figures = [key for key in own if key not in (*self.values, "meets", "chosen")]
        counts = {"candidates": len(self.tried), "front": len(self.on_front)}
        counts["invalid"] = sum(bool(each.problem) for each in self.tried.values())
        return (
            {"procedure": self.procedure, "rule.kind": self.kind, "fresh_seed": self.fresh_seed}
            | {key: own[key] for key in figures}
            | {f"fresh.{key}": fresh.get(key) for key in figures}
            | {"met": self.met, "met_fresh": self.met_fresh, **self.values, **counts}
        )

    @cached_property
    def candidates(self) -> pd.DataFrame:
        """In the order in which they were tried. One that could not be run has its `problem`."""
        rows = (self._row(*pair) | {"problem": pair[1].problem} for pair in self.tried.items())
        return pd.DataFrame(rows, columns=[*self.figures.columns, "problem"])

    @cached_property
    def front(self) -> pd.DataFrame:
        """Those that no other beats on all of risk, catch and stability, safest first."""
        rows = (self._row(point, self.tried[point]) for point in self.on_front)
        return pd.DataFrame(rows, columns=self.figures.columns)

    @cached_property
    def on_front(self) -> list[Point]:
        points = list(self.tried)
        return [points[i] for i in front_of([each.place for each in self.tried.values()])]

    def stored(self) -> str:
        parts = {each.name: getattr(self, each.name) for each in fields(self)}
        return json.dumps(parts | {"tried": list(self.tried.items())}, default=astuple)

    def _row(self, point: Point, outcome: Outcome) -> dict[str, float]:
        row = values_at(self.ranges, point) | outcome.place._asdict()
        row |= {"meets": outcome.meets, "chosen": self.met and point == self.best}
        # An objective may be named like one of the columns above.
        names = [f"objectives.{name}" if name in row else name for name in self.objectives]
        named = dict(zip(names, outcome.objectives, strict=False)) | {"choice": outcome.choice}
        for name, (value, error) in named.items():
            row |= {name: value, f"{name}_se": error if math.isfinite(error) else math.nan}
        return row


def stored_search(path: Path) -> Search:
    try:
        stored = json.loads(path.read_text(encoding="utf-8"))
        stored["ranges"] = tuple(Range(*each) for each in stored["ranges"])
        stored["tried"] = {tuple(point): outcome_from(each) for point, each in stored["tried"]}
        stored["best"] = tuple(stored["best"])
        stored["on_fresh_futures"] = outcome_from(stored["on_fresh_futures"])
        return Search(**stored)
    except (ValueError, KeyError, TypeError):
        raise InputError(
            tr("{path}: the stored search is damaged. Remove the file, or search again.", path=path)
        ) from None
