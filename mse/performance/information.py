"""The value of information: what it costs not to know the scenario, or a parameter."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from mse.performance.statistics import gap_between
from mse.performance.verdict import Verdict

_BINS = 8
#: The fewest draws in a bin, and the chance of naming any parameter when none matters.
_FEWEST, _FALSE_ALARM = 5, 0.05


class Worth(NamedTuple):
    stock: str
    #: "scenario" or "parameter".
    source: str
    name: str
    #: In the chosen indicator's own unit, and as a share of the best rule's value.
    value: float
    share: float
    #: Whether it is more than simulation noise.
    clear: bool


def value_of_information(verdict: Verdict) -> pd.DataFrame:
    """For each stock, its scenarios and then its parameters, with the weightiest first."""
    rows = []
    for stock, shares in verdict.evaluation.reference_sets().items():
        for found in (_scenarios(verdict, stock, shares), _parameters(verdict, stock, shares)):
            rows += sorted(found, key=lambda worth: -worth.value)
    return pd.DataFrame(rows, columns=Worth._fields)


def _scenarios(verdict: Verdict, stock: str, shares: pd.Series) -> Iterator[Worth]:
    """Each scenario's weighted regret. They add up to the expected value of perfect information."""
    evaluation, choice = verdict.evaluation, verdict.choice
    rules = evaluation.procedures
    found = [
        [evaluation.pooled(verdict.indicator, rule, {name: 1.0}, choice.window) for rule in rules]
        for name in shares.index
    ]
    utility = choice.sign * np.array([[each.value for each in row] for row in found])
    if min(utility.shape) < 2 or not np.isfinite(utility).all():
        return
    means = shares.to_numpy() @ utility
    overall = int(means.argmax())
    for name, own, row in zip(shares.index, utility, found, strict=True):
        best = int(own.argmax())
        regret = gap_between(row[best], row[overall], evaluation.replicates)
        value = shares[name] * regret.size
        share = value / abs(means[overall]) if means[overall] else np.nan
        yield Worth(stock, "scenario", name, value, share, not regret.is_noise)


def _parameters(verdict: Verdict, stock: str, shares: pd.Series) -> Iterator[Worth]:
    """The sd of the leading rule's mean outcome, among eight quantile bins of each parameter."""
    evaluation, result = verdict.evaluation, verdict.evaluation.result
    if "posterior" not in result:
        return
    spreads: dict[str, float] = defaultdict(float)
    clear: dict[str, bool] = defaultdict(bool)
    asked = verdict.indicator, verdict.order[0]
    tables = shares.groupby(result["posterior_table"].sel(om=list(shares.index)).to_numpy())
    # Scenarios of one table share each replicate's draw, so their outcomes can be pooled.
    for table, own in tables:
        pulls = evaluation.pooled(*asked, (own / own.sum()).to_dict(), verdict.choice.window).pulls
        rows = result["posterior_row"].sel(om=own.index[0])[: len(pulls)].to_numpy()
        # Replicates of one draw are alike, so it is draws that count as independent.
        outcomes = pd.Series(pulls).groupby(rows).mean()
        draws = result["posterior"].isel(table=table).to_pandas().iloc[:, outcomes.index].dropna()
        for name, values in draws.iterrows() if len(outcomes) >= _BINS * _FEWEST else ():
            spread, chance = _among_bins(values.to_numpy(), outcomes.to_numpy())
            spreads[str(name)] += own.sum() * spread
            clear[str(name)] |= bool(chance < _FALSE_ALARM / len(draws) / len(tables))
    size = abs(evaluation.pooled(*asked, shares.to_dict(), verdict.choice.window).value)
    for name, spread in spreads.items():
        yield Worth(
            stock, "parameter", name, spread, spread / size if size else np.nan, clear[name]
        )


def _among_bins(values: np.ndarray, outcomes: np.ndarray) -> tuple[float, float]:
    """The sd of the bins' mean outcomes, and the chance of so much from noise alone."""
    bins = np.searchsorted(np.quantile(values, np.linspace(0, 1, _BINS + 1)[1:-1]), values)
    groups = [outcomes[bins == each] for each in np.unique(bins)]
    if len(groups) < 2 or not np.ptp(outcomes) > 0:
        return 0.0, 1.0
    means, sizes = np.array([(group.mean(), len(group)) for group in groups]).T
    # A one-way analysis of variance. SciPy's own would take a second to import.
    among, within = len(groups) - 1, len(outcomes) - len(groups)
    signal = sizes @ (means - outcomes.mean()) ** 2 / among
    noise = sizes @ [group.var() for group in groups] / within
    is_noisy = any(map(np.ptp, groups))
    chance = scipy.special.fdtrc(among, within, signal / noise) if is_noisy else 0.0
    return float(means.std(ddof=1)), float(chance)
