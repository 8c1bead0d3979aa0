"""Exceptional circumstances: real observations set against those that were simulated.

Each observation is scored by how far it lies from the simulated ones. An alarm is raised if any
score passes one threshold, which is set so that few whole futures would pass it. Half of the
replicates give the scales and the other half the threshold, so the stated rate holds for new data.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from mse.errors import InputError
from mse.formats.catches import CatchKind
from mse.formats.series import Series
from mse.formats.time_series import TimeSeries
from mse.management.counted_catch import limit_before
from mse.management.data import mean_of_known
from mse.messages import tr, word
from mse.notices import Notice, notice
from mse.performance.evaluation import Evaluation
from mse.performance.futures import CellReader

_FEWEST, _MOST_REPLICATES = 40, 20_000
#: The least spread of a logarithm. A catch's is wider, or a tonne off an exact limit is an alarm.
_LEAST_SPREAD, _LEAST_OF_CATCH = 0.002, 0.05
#: The series that is tested only for being too high.
OVER_LIMIT = "catch_over_limit"
#: What any catch in a closed year counts as.
_FAR_OVER = 10.0


@dataclass(frozen=True)
class Monitoring:
    procedure: str
    #: A row for each new observation, with its simulated `median`, bounds, `percentile` and flag.
    tests: pd.DataFrame
    #: The chance that any of the tests is flagged, if the reference scenarios are right.
    false_alarm: float
    #: For each robustness scenario, the chance that any is flagged if that scenario is right.
    power: dict[str, float]
    #: Series that the procedure reads and the table lacks, or that have lapsed for two years.
    missing: list[str]
    #: The real values from before the projection: `series`, `time` and `observed`.
    past: pd.DataFrame
    warnings: list[Notice] = field(default_factory=list)

    @property
    def flagged(self) -> bool:
        return bool(self.tests["flagged"].any() or self.missing)


@dataclass(frozen=True)
class _Setting:
    evaluation: Evaluation
    procedure: str
    series: Series
    #: The steps of one of the table's rows.
    period: int

    @property
    def origin(self) -> int:
        return self.series.origin

    @property
    def catch_kind(self) -> CatchKind:
        """The catch that the procedure counts; or landings, if the table has nothing else."""
        return self.series.catches.kind_for(self._counts)

    @property
    def limits(self) -> dict[int, float]:
        """The table's, in the catch that the procedure counts, or else its fixed ones."""
        series, procedure = self.series, self.evaluation.experiment["procedures"][self.procedure]
        fixed = enumerate(procedure.get("fixed_advice") or ())
        limits = {year * series.seasons: amount for year, amount in fixed}
        is_alike = series.advice.kind_for(self._counts) == self._counts
        factor = 1.0 if is_alike else series.catches.last_dead_per_landed()
        stated = series.limits(self._counts) if factor else {}
        # Without the later limits, a fixed one would be taken to stand for ever.
        limits |= {len(limits) * series.seasons: np.nan} if limits else {}
        return limits | {step: (factor or 1.0) * limit for step, limit in stated.items()}

    def real(self) -> dict[str, TimeSeries]:
        series, catch = self.series, self.series.catch(self._counts)
        columns = {name: series[name] for name in series.columns if name != "ssb"}
        return ({"catch": catch} if catch else {}) | columns

    def observed(self) -> dict[str, np.ndarray]:
        """By row, from the projection's start."""
        seasons, count = self.series.seasons, self.series.end - self.origin
        columns = {name: values.between(0, count) for name, values in self.real().items()}
        found = {name: self._by_row(name, rows[None])[0] for name, rows in columns.items()}
        if self._has_limits and "catch" in found and self.limits:
            ends = range(seasons, count + 1, seasons)
            limits = np.array([limit_before(self.limits, end) for end in ends], dtype=float)
            found[OVER_LIMIT] = self._over_limit(columns["catch"][None], limits[None])[0]
        return found

    def simulated(self, scenario: str) -> dict[str, np.ndarray]:
        """(replicate, row) values of each series that the result holds."""
        evaluation, count = self.evaluation, self.series.end - self.origin
        result = evaluation.result
        place = evaluation.scenarios.index(scenario), evaluation.procedures.index(self.procedure)
        read = CellReader(result, *place, slice(_MOST_REPLICATES))
        columns = {"catch": self._reported_catch(read), "cpue": read("cpue")}
        for position, name in enumerate(result["index"].to_numpy() if "indices" in result else ()):
            columns[str(name)] = read("indices")[..., position]
        if "sampled_length" in result:
            columns["mean_length"] = read("sampled_length")
        found = {name: self._by_row(name, values[:, :count]) for name, values in columns.items()}
        if self._has_limits:
            limits = read("advice")[:, : count : self.series.seasons]
            found[OVER_LIMIT] = self._over_limit(columns["catch"][:, :count], limits)
        return found

    def _reported_catch(self, read: CellReader) -> np.ndarray:
        """As it would be reported, of the table's kind."""
        result = self.evaluation.result
        landings = read("catch")
        dead = landings + read("discards") if "discards" in result else landings
        true = {"landings": landings, "dead": dead}
        if "reported_catch" not in result:
            return true[self.catch_kind]
        error = read("reported_catch") / np.maximum(true[self._counts], 1e-300)
        return true[self.catch_kind] * error

    @property
    def _counts(self) -> CatchKind:
        procedure = self.evaluation.experiment["procedures"][self.procedure]
        return procedure.get("limit_counts", "landings")

    @property
    def _has_limits(self) -> bool:
        return bool(self.evaluation.experiment["procedures"][self.procedure]["control"] == "catch")

    def _by_row(self, name: str, values: np.ndarray) -> np.ndarray:
        within = np.moveaxis(values.reshape(len(values), -1, self.period), -1, 0)
        return within.sum(axis=0) if name == "catch" else mean_of_known(within)

    def _over_limit(self, catch: np.ndarray, limits: np.ndarray) -> np.ndarray:
        """Each whole year's, in that year's last row."""
        seasons = self.series.seasons
        years, rows = catch.shape[1] // seasons, seasons // self.period
        taken = catch[:, : years * seasons].reshape(len(catch), years, seasons).sum(axis=2)
        ratios = np.full((len(catch), catch.shape[1] // self.period), np.nan)
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = np.minimum(taken / limits[:, :years], _FAR_OVER)
        ratios[:, rows - 1 :: rows] = np.where((taken == 0) & (limits[:, :years] == 0), 1, ratio)
        return ratios


@dataclass(frozen=True)
class _Scale:
    """Of each test's logarithm: the mean, and the spread on either side of it."""

    offset: np.ndarray
    centre: np.ndarray
    below: np.ndarray
    above: np.ndarray

    @staticmethod
    def of(values: np.ndarray, weights: np.ndarray, series: list[str]) -> "_Scale":
        def mean(terms: np.ndarray, counted: np.ndarray) -> np.ndarray:
            return weights @ np.where(counted, terms, 0) / np.maximum(weights @ counted, 1e-300)

        one_sided, known = np.equal(series, OVER_LIMIT), ~np.isnan(values)
        least = np.where(one_sided | np.equal(series, "catch"), _LEAST_OF_CATCH, _LEAST_SPREAD)
        offset = 0.01 * mean(values, known) + 1e-300  # so that a closure has a logarithm
        logs = np.log(values + offset)
        centre = mean(logs, known)
        below, above = (
            np.maximum(np.sqrt(mean((logs - centre) ** 2, side)), least)
            for side in (logs < centre, logs > centre)
        )
        return _Scale(offset, centre, np.where(one_sided, np.inf, below), above)

    def scores(self, values: np.ndarray) -> np.ndarray:
        gap = np.log(values + self.offset) - self.centre
        return np.nan_to_num(np.where(gap < 0, -gap / self.below, gap / self.above))

    def bounds(self, threshold: float) -> tuple[np.ndarray, np.ndarray]:
        low, high = (np.exp(self.centre + threshold * s) for s in (-self.below, self.above))
        return np.maximum(low - self.offset, 0), high - self.offset


def monitor(
    evaluation: Evaluation, procedure: str, stock: str, series: Series, rate: float
) -> Monitoring:
    setting = _Setting(evaluation, procedure, series, series.seasons if series.yearly else 1)
    _check(setting, rate)
    weights = {n: w for n in evaluation.stocks[stock] if (w := evaluation.scenario_weights[n])}
    observed, futures = setting.observed(), {name: setting.simulated(name) for name in weights}
    first = next(iter(futures.values()))
    due = {name: np.isfinite(first[name]).mean(axis=0) >= 0.5 for name in observed if name in first}
    tests = [(n, row) for n in due for row in np.flatnonzero(due[n] & np.isfinite(observed[n]))]
    if not tests:
        raise InputError(
            tr(
                "{source}: none of its new values was simulated, so there is nothing to test.",
                source=series.source,
            )
        )

    def table(columns: dict[str, np.ndarray]) -> np.ndarray:
        return np.stack([columns[name][..., row] for name, row in tests], axis=-1)

    values, real = np.concatenate([table(each) for each in futures.values()]), table(observed)
    count = len(values) // len(weights)
    weight, even = np.repeat(list(weights.values()), count), np.arange(len(values)) % count % 2 == 0
    scale = _Scale.of(values[even], weight[even], [name for name, _ in tests])
    threshold, false_alarm = _threshold(
        scale.scores(values[~even]).max(axis=1), weight[~even], count // 2, rate
    )
    trials = (name for name in evaluation.stocks[stock] if name in evaluation.robustness)
    worst = {name: scale.scores(table(setting.simulated(name))).max(axis=1) for name in trials}
    found = _places(setting, tests).assign(observed=real, **_among(values, weight, real))
    found["low"], found["high"] = scale.bounds(threshold)
    return Monitoring(
        procedure=procedure,
        tests=found.assign(flagged=scale.scores(real) > threshold),
        false_alarm=false_alarm,
        power={name: float(np.mean(scores > threshold)) for name, scores in worst.items()},
        missing=_absent(setting, observed, first)
        + [name for name in due if name != OVER_LIMIT and _has_lapsed(setting, name, due[name])],
        past=_past(setting, list(dict.fromkeys(name for name, _ in tests))),
        warnings=list(_untested(setting, observed, due)),
    )


def _check(setting: _Setting, rate: float) -> None:
    evaluation, series = setting.evaluation, setting.series
    if not 0 < rate < 1:
        raise InputError(tr("--false-alarm: should be between 0 and 1, such as 0.05."))
    if evaluation.replicates < (fewest := max(_FEWEST, int(np.ceil(2 / rate)))):
        raise InputError(
            tr(
                "This false-alarm rate needs at least {fewest} replicates, and the result has "
                "{count}. Run it again with more.",
                fewest=fewest,
                count=evaluation.replicates,
            )
        )
    steps = evaluation.result["step"].to_numpy()
    if steps[0] != 0 or not 0 < series.end - setting.origin <= len(steps):
        raise InputError(
            tr(
                "{source}: its data end in {last}, but the simulation runs from {start} to {end}. "
                "Give data that end within those.",
                source=series.source,
                last=series.name_of(series.end - 1),
                start=series.name_of(setting.origin + int(steps[0])),
                end=series.name_of(setting.origin + int(steps[-1])),
            )
        )


def _threshold(
    worst: np.ndarray, weight: np.ndarray, count: int, rate: float
) -> tuple[float, float]:
    """From each future's worst score. A new future is one more among `count`."""
    level = min(1.0, np.ceil((count + 1) * (1 - rate) - 1e-9) / count)
    order = np.argsort(worst)
    reached = np.searchsorted(np.cumsum(weight[order]) / weight.sum(), level - 1e-9)
    threshold = max(float(worst[order][min(reached, len(worst) - 1)]), 1.0)
    return threshold, float(
        (count * np.average(worst > threshold, weights=weight) + 1) / (count + 1)
    )


def _among(values: np.ndarray, weight: np.ndarray, real: np.ndarray) -> dict[str, np.ndarray]:
    known = weight[:, None] * ~np.isnan(values)
    median = np.quantile(np.nan_to_num(values), 0.5, axis=0, weights=known, method="inverted_cdf")
    below = (known * ((values < real) + 0.5 * (values == real))).sum(axis=0)
    return {"median": median, "percentile": 100 * below / known.sum(axis=0)}


def _time(setting: _Setting, step: np.ndarray) -> np.ndarray:
    """In years, from steps of the projection."""
    return int(setting.evaluation.result["year"][0]) + step / setting.series.seasons


def _places(setting: _Setting, tests: list[tuple[str, np.intp]]) -> pd.DataFrame:
    steps = np.array([row for _, row in tests]) * setting.period
    when = [setting.series.name_of(setting.origin + int(step)) for step in steps]
    return pd.DataFrame(
        {"series": [n for n, _ in tests], "when": when, "time": _time(setting, steps)}
    )


def _past(setting: _Setting, names: list[str]) -> pd.DataFrame:
    series, parts = setting.series, [pd.DataFrame(columns=["series", "time", "observed"])]
    steps = np.arange(series.first, setting.origin, setting.period) - setting.origin
    for name in (name for name in names if name != OVER_LIMIT and len(steps)):
        values = setting.real()[name].between(steps[0], 0)[:: setting.period]
        values = values * (setting.period if name == "catch" else 1)
        parts.append(
            pd.DataFrame({"series": name, "time": _time(setting, steps), "observed": values})
        )
    return pd.concat(parts[1:] or parts)


def _absent(
    setting: _Setting, observed: dict[str, np.ndarray], simulated: dict[str, np.ndarray]
) -> list[str]:
    reads = setting.evaluation.experiment.get("reads", {}).get(setting.procedure, ())
    return [name for name in reads if name in simulated and name not in (*observed, "catch")]


def _has_lapsed(setting: _Setting, name: str, due: np.ndarray) -> bool:
    """In the last two years in which it was due."""
    year = np.arange(len(due)) * setting.period // setting.series.seasons
    latest = np.unique(year[due])[-2:]
    return len(latest) == 2 and bool(np.isnan(setting.observed()[name][year >= latest[0]]).all())


def _untested(
    setting: _Setting, observed: dict[str, np.ndarray], due: dict[str, np.ndarray]
) -> Iterator[Notice]:
    series = setting.series
    if max(series.advice_steps, default=0) >= series.end + series.seasons:
        yield notice(
            "data-lag-behind-advice",
            "The data end in {last}, but the advice goes on to {later}. If those years have "
            "passed, the lack of data is itself an exceptional circumstance.",
            last=series.name_of(series.end - 1),
            later=series.name_of(max(series.advice_steps)),
        )
    for name, values in observed.items():
        rows = np.flatnonzero(np.isfinite(values) & ~due.get(name, np.False_))
        if rows.size:
            steps = setting.origin + rows * setting.period
            yield notice(
                "series-not-simulated",
                "{name} was not simulated in {years} under this procedure, so it is not tested "
                "there.",
                name=word(name),
                years=", ".join(setting.series.name_of(int(step)) for step in steps),
            )
