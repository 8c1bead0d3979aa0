"""A result's indicators turned into scores from 0 to 1, and procedures ranked by them."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from mse.errors import InputError, suggest
from mse.performance.indicators import Window
from mse.simulation.result import as_result, experiment_of

DIMENSIONS = {
    "conservation": ("p_overfished", "p_overfishing", "p_collapse", "p_green", "b_ratio"),
    "fishery": ("catch", "catch_stability", "cpue", "p_high_cpue", "mean_length"),
}
RISKS = ("p_overfished", "p_overfishing", "p_collapse")
SCORED = (*DIMENSIONS["conservation"], *DIMENSIONS["fishery"])

Weights = Mapping[str, float]


def slopes(table: pd.DataFrame, stocks: Sequence[str] | None = None) -> pd.DataFrame:
    """What a unit of each indicator adds to its score, in each row of an indicator table.

    Quantities are measured against the largest in the grid, among scenarios of the same stock.
    """
    names = [name for name in SCORED if name in table and table[name].notna().any()]
    largest = table[names].groupby(np.array(stocks or [""] * len(table))).transform("max")
    slope = (1 / largest.where(largest > 0)).fillna(0.0)
    for name in names:
        if name.startswith("p_"):
            slope[name] = -1.0 if name in RISKS else 1.0
    return slope


def score(table: pd.DataFrame, stocks: Sequence[str] | None = None) -> pd.DataFrame:
    """1 − p for a risk, p for a good chance, and a quantity over its largest value."""
    slope = slopes(table, stocks)
    return (slope * table[slope.columns]).fillna(0.0) + slope.columns.isin(RISKS)


def weighted(scores: pd.DataFrame, weights: Weights, names: Sequence[str] = SCORED) -> pd.Series:
    shares = pd.Series({name: weights.get(name, 1.0) for name in names if name in scores})
    if not shares.sum():
        return pd.Series(np.nan, scores.index)
    return scores[shares.index] @ shares / shares.sum()


class Evaluation:
    """A result, scored once for every table, figure and page that is made from it."""

    def __init__(self, source: xr.Dataset | str | Path, last_years: int | None = None) -> None:
        self.result = as_result(source)
        self.experiment = experiment_of(self.result)
        self.window = Window(self.result, last_years)
        self.scenarios = [str(name) for name in self.result["om"].to_numpy()]
        self.procedures = [str(name) for name in self.result["procedure"].to_numpy()]
        self.replicates = self.result.sizes["replicate"]
        self.weights: Weights = self.experiment["indicators"]["weights"]
        self.scenario_weights = dict(
            zip(self.scenarios, self.result["weight"].to_numpy().tolist(), strict=True)
        )
        self.models = {name: self.experiment["scenarios"][name]["model"] for name in self.scenarios}
        self._pulls: dict[str, list[dict[str, np.ndarray]]] = {}

    @cached_property
    def indicators(self) -> pd.DataFrame:
        """Indexed by scenario and procedure."""
        return self.window.table().set_index(["om", "procedure"])

    @cached_property
    def _stocks(self) -> list[str]:
        return [self.models[scenario]["stock"] for scenario, _ in self.indicators.index]

    @cached_property
    def slopes(self) -> pd.DataFrame:
        return slopes(self.indicators, self._stocks)

    @cached_property
    def scores(self) -> pd.DataFrame:
        scores = score(self.indicators, self._stocks)
        totals = {key: weighted(scores, self.weights, names) for key, names in DIMENSIONS.items()}
        return scores.assign(**totals, overall=weighted(scores, self.weights))

    @property
    def catch_name(self) -> str:
        """Catch is shown against its target where tonnes are unknown or of several stocks."""
        relative = any(model["relative"] for model in self.models.values())
        return "catch_ratio" if relative or len(set(self._stocks)) > 1 else "catch"

    def shares(self, scenario_weights: Weights | None = None) -> pd.Series:
        """The scenarios' weights, adding up to 1."""
        weights = pd.Series(self.scenario_weights | dict(scenario_weights or {}), dtype=float)
        if not weights.sum():
            raise InputError("Every scenario has weight 0. Give one a positive weight.")
        return weights / weights.sum()

    def across_scenarios(
        self, table: pd.DataFrame, shares: pd.Series | None = None
    ) -> pd.DataFrame:
        """The weighted mean of a table's rows for each procedure."""
        shares = self.shares() if shares is None else shares
        parts = (share * table.loc[name] for name, share in shares.items() if share)
        return sum(parts, start=0)

    def rank(
        self,
        weights: Weights | None = None,
        scenario_weights: Weights | None = None,
        risk_ceiling: float | None = None,
    ) -> pd.DataFrame:
        """Procedures from best to worst. Those over the ceiling on P(SSB < limit) come last."""
        check_weights(weights or {}, SCORED, "indicator")
        check_weights(scenario_weights or {}, self.scenarios, "scenario")
        shares = self.shares(scenario_weights)
        overall = weighted(self.scores, {**self.weights, **(weights or {})})
        table = pd.DataFrame({"score": overall, "risk": self.indicators["p_collapse"]})
        ranking = self.across_scenarios(table, shares)
        counted = table.loc[list(shares.index[shares > 0])].groupby("procedure", sort=False)
        if risk_ceiling is None:
            risk_ceiling = self.experiment["indicators"]["risk_ceiling"]
        ranking = ranking.assign(
            worst_score=counted["score"].min(),
            worst_risk=counted["risk"].max(),
            acceptable=ranking["risk"] <= risk_ceiling + 1e-12,
            order=-ranking["score"].round(12),
        )
        ordered = ranking.sort_values("order", kind="stable").drop(columns="order")
        return ordered.sort_values("acceptable", ascending=False, kind="stable")

    def pulls(self, procedure: str, measure: str) -> np.ndarray:
        """Each of the first replicates' pull on a measure's mean across scenarios."""
        if procedure not in self._pulls:
            position = self.procedures.index(procedure)
            self._pulls[procedure] = [
                self.window.influence(om, position) for om in range(len(self.scenarios))
            ]
        by_scenario = []
        for scenario, pulls in zip(self.scenarios, self._pulls[procedure], strict=True):
            if measure == "overall":
                slope = self.slopes.loc[scenario, procedure]
                parts = pd.DataFrame({name: pulls[name] * slope[name] for name in slope.index})
                pulls = {measure: weighted(parts, self.weights).to_numpy()}
            by_scenario.append(pulls[measure])
        return self.shares().to_numpy() @ np.array(by_scenario)

    def standard_error(self, pulls: np.ndarray) -> float:
        """The spread comes from the first replicates, and shrinks with the count of them all."""
        return float(pulls.std(ddof=1) / np.sqrt(self.replicates)) if len(pulls) > 1 else np.inf


def check_weights(weights: Weights, known: Sequence[str], noun: str) -> None:
    for name, weight in weights.items():
        if name not in known:
            raise InputError(f"There is no {noun} '{name}' to weigh. {suggest(name, known)}")
        if not 0 <= weight < np.inf:
            raise InputError(f"The weight of '{name}' should be zero or more, not {weight}.")


def evaluated(source: "Evaluation | xr.Dataset | str | Path") -> Evaluation:
    return source if isinstance(source, Evaluation) else Evaluation(source)
