"""What a procedure is shown: which series, their real past, and what is believed of the stock."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mse.errors import suggest
from mse.formats.ledger import listed
from mse.formats.schema import KeyProblem
from mse.formats.series import Series, index_named
from mse.formats.time_series import TimeSeries
from mse.management.belief import Belief
from mse.management.counted_catch import CountedCatch
from mse.management.data import SERIES, Life, Observations
from mse.management.procedure import Procedure
from mse.management.registry import BUILT_IN
from mse.messages import tr
from mse.population.age_structured import AgeStock
from mse.population.arrays import total
from mse.population.model_spec import ModelSpec
from mse.population.reference import Reference

#: The years of length samples that are pooled to find the length at first capture.
_POOLED_YEARS = 5


@dataclass(frozen=True)
class Access:
    #: The series that are sampled, and the weight of each index among them.
    reads: tuple[str, ...] = ()
    indices: dict[str, float] = field(default_factory=dict)
    seasons: int = 1
    first_year: int = 1
    midpoints: tuple[float, ...] = ()
    life: Life = field(default_factory=Life)
    #: The real rows of each series that has any, and the step before which they end.
    past: dict[str, np.ndarray] = field(default_factory=dict)
    end: int = 0
    #: The first step, and the one after the last, from which values are fixed once.
    history: tuple[int, int] = (0, 0)
    #: The real catch of all fleets and the real limits, of the kind that the procedure counts.
    real_catch: TimeSeries = field(default_factory=TimeSeries)
    real_limits: dict[int, float] = field(default_factory=dict)
    #: The part of that catch which is taken by the fleets that a limit binds.
    limited_share: float = 1.0

    def observations(
        self, series: Mapping[str, np.ndarray], reference: Reference, setup: Any, **private: Any
    ) -> Observations:
        """`series` begin with their real rows. Those that are only ever real are added."""
        real = {name: rows[..., None] for name, rows in self.past.items()}
        return Observations(
            steps=self.end,
            steps_per_year=self.seasons,
            reference=reference,
            midpoints=self.midpoints,
            setup=setup,
            life=self.life,
            indices=self.indices,
            limited_share=self.limited_share,
            _series=real | dict(series),
            _starts={name: self.end - len(rows) for name, rows in self.past.items()},
            _first_year=self.first_year,
            _history=range(*self.history),
            **private,
        )


def what_is_read(procedure: Procedure, spec: ModelSpec | None, observed: Series | None) -> Access:
    """With `index` and `indices` turned into the names of the model's, or else of the table's."""
    estimator, rule = procedure.estimator, procedure.rule
    own = estimator.series(spec) if spec else tuple(estimator.reads)
    reads = [*own, *(("catch", *rule.reads) if rule.reads else ())]
    with_data = [name for name in observed.indices if _has(observed, name)] if observed else []
    known = list(spec.observation.all_indices) if spec else with_data
    ended = [name for name in known if spec and spec.observation.all_indices[name].ended]
    if "true_ssb" in rule.reads:
        raise KeyProblem("rule", tr("cannot read true_ssb. Only an estimator may emulate it."))
    weights: dict[str, float] = {}
    if {"index", "indices"} & set(reads):
        declared = [name for name in known if name != "cpue"] or ["cpue"]
        running = [name for name in with_data if name not in ended]
        # An estimator that takes every index can still learn from one that has ended.
        likely = with_data if "indices" in reads else running or with_data
        weights = _weights(procedure, known, likely or declared, "indices" in reads)
    elif procedure.index is not None:
        raise KeyProblem("index", tr("neither this rule nor this estimator reads it. Remove it."))
    names = [name for name in reads if name not in ("index", "indices")]
    for name in names if spec else ():
        if name not in (*SERIES, *known):
            part = "estimator" if name in own else "rule"
            cure = suggest(name, (*SERIES, *known))
            raise KeyProblem(part, tr("cannot read '{name}'. {cure}", name=name, cure=cure))
    access = Access(tuple(dict.fromkeys([*names, *weights])), weights)
    if spec and not estimator.knows_history:
        _refuse_only_ended([name for name in access.reads if name in known], ended, spec)
    return access


def _refuse_only_ended(indices: list[str], ended: list[str], spec: ModelSpec) -> None:
    if indices and set(indices) <= set(ended):
        raise KeyProblem(
            "index",
            tr(
                "reads '{name}', which has ended, so its advice would never change. Read another "
                "index; or, if this one will be taken again, set {place}.ended = false in the "
                "model.",
                name=indices[0],
                place=spec.observation.place_of(indices[0]),
            ),
        )


def index_names(procedure: Procedure) -> list[str]:
    """Those that it asks for by name. None, if it takes whatever there is."""
    reads = [*procedure.estimator.reads, *procedure.rule.reads]
    stated = [procedure.index] if isinstance(procedure.index, str) else list(procedure.index or ())
    if not stated and {"index", "indices"} & set(reads):
        return []
    return stated + [name for name in reads if name in ("cpue", "survey") or name not in SERIES]


def _weights(
    procedure: Procedure, known: Sequence[str], likely: Sequence[str], takes_all: bool
) -> dict[str, float]:
    stated = {procedure.index: 1.0} if isinstance(procedure.index, str) else procedure.index
    if stated is None:
        if len(likely) > 1 and not takes_all:
            raise KeyProblem(
                "index",
                tr(
                    'the rule may read any of {names}. Say which, as in index = "{first}", or '
                    "give a table of their weights.",
                    names=listed(list(likely)),
                    first=likely[0],
                ),
            )
        return dict.fromkeys(likely, 1.0)
    if len(stated) == 1 and list(known) == ["index"]:
        return {"index": 1.0}
    weights = {}
    for name, weight in stated.items():
        if (found := index_named(name, known)) is None:
            raise KeyProblem(
                "index",
                tr("there is no index '{name}'. {cure}", name=name, cure=suggest(name, known)),
            )
        weights[found] = weight
    return weights


def _has(observed: Series, name: str) -> bool:
    series = observed.catch("landings") if name == "catch" else observed[name]
    return series is not None and series.last_known is not None


def lacking(names: Iterable[str], observed: Series) -> list[str]:
    """Those of some series that have no real past."""
    return [
        name
        for name in names
        if name != "true_ssb"
        and not _has(observed, name)
        and not (name == "mean_length" and _has(observed, "lengths"))
    ]


def awaited(procedure: Procedure, access: Access, observed: Series) -> list[str]:
    """The series that a procedure cannot start without, and that have no real past.

    A built-in rule says for itself what it lacks.
    """
    if procedure.estimator.knows_history:
        return []
    estimated = set(procedure.estimator.reads) & {"index", "indices"}
    own = [name for name in access.reads if name in procedure.estimator.reads]
    own += list(access.indices) if estimated else []
    return lacking(own if procedure.rule.origin == BUILT_IN else access.reads, observed)


def history_steps(procedure: Procedure, access: Access, stop: int) -> tuple[int, int]:
    """The procedure's own years, or else all before `stop`."""
    if procedure.history_years is None:
        return -(10**9), stop
    first, last = (year - access.first_year for year in procedure.history_years)
    if (last + 1) * access.seasons > stop:
        raise KeyProblem(
            "history_years",
            tr(
                "go past {year}, the last whole year of real data when advice is first given.",
                year=str(access.first_year + stop // access.seasons - 1),
            ),
        )
    return first * access.seasons, (last + 1) * access.seasons


def check_history(procedure: Procedure, access: Access) -> None:
    first = access.end - max(map(len, access.past.values()), default=0)
    if procedure.history_years and access.history[0] < first:
        raise KeyProblem(
            "history_years",
            tr(
                "start before the data, which start in {year}. Give the earlier years' data.",
                year=str(access.first_year + first // access.seasons),
            ),
        )


def with_past(
    access: Access,
    procedure: Procedure,
    belief: Belief | None,
    counted: CountedCatch,
    observed: Series | None,
) -> Access:
    """With the real rows, and what is believed. `access` has its calendar and its history.

    Rows that it already has stand in for any early ones that the table lacks.
    """
    life = _life(belief) if belief else Life()
    if procedure.rule.needs_lc:
        known = None if math.isnan(access.life.lc) else access.life.lc
        lc = procedure.rule.stated_lc or known or _first_capture(access, belief, observed)
        life = replace(life, lc=lc)
    bins = belief and belief.spec.biology and belief.spec.biology.length_bins
    midpoints = tuple(bins.midpoints) if bins else observed.midpoints if observed else ()
    access = replace(access, life=life, midpoints=midpoints, limited_share=counted.share)
    if observed is None:
        return access
    end, rows = observed.end - observed.origin, _real_rows(access, procedure, counted, observed)
    for name, values in access.past.items():
        earlier = TimeSeries(access.end - len(values), values)
        if name in rows or name not in access.reads:
            rows[name] = rows[name].after(earlier) if name in rows else earlier
    catch = counted.catch_in(observed)
    return replace(
        access,
        end=end,
        past={name: each.between(min(each.first, end), end) for name, each in rows.items()},
        real_catch=catch.after(access.real_catch) if catch else TimeSeries(),
        real_limits=counted.limits_in(observed),
    )


def _real_rows(
    access: Access, procedure: Procedure, counted: CountedCatch, observed: Series
) -> dict[str, TimeSeries]:
    """Each series of a table that the procedure reads, and that has any value."""
    wanted = {*access.reads, *(["mean_length"] if procedure.rule.needs_lc else [])}
    measures = bool({"lengths", "mean_length"} & wanted)
    if observed.has_open_class and measures and not procedure.estimator.knows_history:
        raise KeyProblem(
            "estimator" if "lengths" in access.reads else "rule",
            tr("would take the open class of the lengths as closed. Give those fish's classes."),
        )
    columns = dict(observed.columns)
    if "lengths" in columns:
        means = mean_length(columns["lengths"].T, np.array(observed.midpoints), access.life.lc)
        stated = columns.get("mean_length", np.nan)
        columns["mean_length"] = np.where(np.isnan(means), stated, means)
        columns["lengths"] = columns["lengths"] @ _overlap(observed.midpoints, access.midpoints)
    if catch := counted.catch_in(observed):
        columns["catch"] = catch.values
    wanted -= set(lacking(wanted, observed))
    if observed.catches.discards is not None:
        columns["discards"], wanted = observed.catches.discards, wanted | {"discards"}
    first = observed.first - observed.origin
    return {name: TimeSeries(first, rows) for name, rows in columns.items() if name in wanted}


def mean_length(counts: np.ndarray, midpoints: np.ndarray, lc: float) -> np.ndarray:
    """Of each column of counts, in the classes from `lc` up, or in all if that is NaN."""
    kept = np.flatnonzero(~(midpoints < lc * (1 - 1e-9)))
    if not kept.size:
        return np.full(counts.shape[1], np.nan)
    with np.errstate(invalid="ignore"):
        return total(counts[i] * midpoints[i] for i in kept) / total(counts[i] for i in kept)


def _overlap(own: Sequence[float], wanted: Sequence[float]) -> np.ndarray:
    """The share of each class that lies in each of some others, whose ends are open."""
    half, width = (own[1] - own[0]) / 2, wanted[1] - wanted[0]
    edges = np.array([-np.inf, *(np.array(wanted[1:]) - width / 2), np.inf])
    below = np.clip((edges - np.array(own)[:, None] + half) / (2 * half), 0, 1)
    return np.diff(below.round(9))


def _first_capture(access: Access, belief: Belief | None, observed: Series | None) -> float:
    """The shortest class with at least half as many fish as the fullest."""
    lengths = observed["lengths"].before(access.history[1]) if observed else TimeSeries()
    if observed and (last := lengths.last_known) is not None:
        pooled = lengths.between(last + 1 - _POOLED_YEARS * access.seasons, last + 1).sum(axis=0)
        return observed.midpoints[np.argmax(pooled >= pooled.max() / 2)]
    if belief is None or not (belief.spec.biology and belief.spec.biology.length_bins):
        return math.nan
    pooled = belief.first_lengths()
    return float(belief.spec.biology.length_bins.midpoints[np.argmax(pooled >= pooled.max() / 2)])


def _life(belief: Belief) -> Life:
    spec, reference, seasons = belief.spec, belief.reference, belief.seasons
    life = Life(
        decline=float(np.clip(1 - belief.start_ssb[0] / reference.b0[0], 0, 1)),
        spr_target=float(belief.fishery.at(reference.f_target).spr[0]),
    )
    if spec.biology is None:
        return replace(life, f_msy=seasons * float(-np.expm1(-belief.fishery.f_msy()[0])))
    biology, stock = spec.biology, belief.fishery.stock
    assert isinstance(stock, AgeStock)
    mortality = stock.in_step(0).biology.adult_mortality[0]
    life = replace(life, natural_mortality=seasons * float(mortality))
    if growth := biology.growth:
        life = replace(life, l_inf=growth.l_inf, k=seasons * growth.k, cv=growth.cv)
    return replace(life, **dict(biology.maturity or {}))
