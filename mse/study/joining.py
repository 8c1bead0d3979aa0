"""Simulated indices joined to real ones: catchability, error and gaps from the history."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from mse.formats.schema import KeyProblem
from mse.formats.series import Series
from mse.formats.toml import Document
from mse.management.past import Past
from mse.messages import tr
from mse.notices import Notice, notice
from mse.population.arrays import total
from mse.population.indices import IndexModel, LastValue, first_year, index_models
from mse.population.model import Assessed
from mse.population.model_spec import ModelSpec
from mse.population.observation_spec import Index

#: Fewer values than this say nothing of their error, or of their usual gap.
_FEWEST = 3
_STRONGEST = 0.95
_ERRORS = ("sigma", "autocorrelation")
#: A change in the log stock, from the history to the start, that is worth a warning.
_JUMP = 0.2
#: An index with no value in so many years has ended, unless its usual gaps are as long.
ENDED_YEARS = 5
#: What a wandering stock must gain, in twice the log likelihood, over a steady trend: a 5% test.
_EVIDENCE = 2.71


@dataclass(frozen=True)
class Joint:
    """Where one index's history meets its future, for the believed stock."""

    #: The keys of the index that the file left to the history.
    derived: Document
    #: The value that is expected of it in the first year.
    level: np.ndarray
    last: LastValue
    notices: list[Notice] = field(default_factory=list)


@dataclass(frozen=True)
class _Fit:
    """One index's history, set against the stock that it is thought to have seen."""

    index: IndexModel
    #: With the rhythm of its history, where the file states none.
    design: Index
    rhythm: Document
    #: What it sees in each step of the first projected year.
    seen: np.ndarray
    #: What it saw in each past step, or None if that was not assessed.
    assessed: np.ndarray | None
    last_step: int
    #: For each period with a value: its number, ln(observed/expected), and that without noise.
    time: np.ndarray
    ratio: np.ndarray
    fitted: np.ndarray
    sigma: float

    @property
    def is_current(self) -> bool:
        """Whether it has the last value that was due."""
        return self.last_step >= -self.design.every * len(self.seen)

    def change_since(self, step: int) -> float:
        """In the log stock, by this index's own trend; NaN if that does not go back so far."""
        steps = self.time[-len(self.fitted) :] * self.design.steps_of_error(len(self.seen))
        then = np.interp(step, steps, self.fitted, left=np.nan)
        return float(self.fitted[-1] - then) / self.design.exponent


def joints(spec: ModelSpec, believed: Assessed, past: Past) -> dict[str, Joint]:
    series, place_of = past.observed, spec.observation.place_of
    fits = {
        index.name: _fit(index, believed, series, past, place_of(index.name))
        for index in index_models(spec, spec, believed.fishery.stock)
        if series and series[index.name].last_known is not None
    }
    return {name: _joint(fit, fits.values(), place_of(name)) for name, fit in fits.items()}


def rejoined(index: IndexModel, own: Joint | None, read: Joint, believed: Assessed) -> Joint:
    """Another assessment's index, joined to the history that managers `read`.

    It keeps the error that its own history gave it, since that is part of its hypothesis.
    """
    errors = {key: value for key, value in own.derived.items() if key in _ERRORS} if own else {}
    derived = _unstated(index.design, read.derived | errors)
    derived["catchability"] = float(at_level(index, believed, read.level).catchability[0])
    return Joint(derived, read.level, read.last)


def check_errors_known(spec: ModelSpec) -> None:
    for name, index in spec.observation.indices.items():
        if "sigma" not in index.model_fields_set:
            raise KeyProblem(
                f"observation.indices.{name}.sigma",
                tr(
                    "this key is missing. Add it, or give history.data a column '{name}' with "
                    "at least {fewest} values.",
                    name=name,
                    fewest=_FEWEST,
                ),
            )


def _fit(index: IndexModel, believed: Assessed, series: Series, past: Past, place: str) -> _Fit:
    history, seasons = series[index.name], series.seasons
    step, observed = np.arange(history.first, 0), history.between(history.first, 0)
    rhythm = _unstated(index.design, _rhythm(step[np.isfinite(observed)], series, index.design))
    design = index.design.model_copy(update=rhythm)
    if series.yearly and design.season:
        observed = np.where(step % seasons == design.season - 1, observed, np.nan)
    seen, ssb = (values[:, 0] for values in _first_year(index, believed))
    per_ssb = seen / np.maximum(ssb.mean() if past.is_yearly else ssb, 1e-100)
    assessed = _assessed_vulnerable(index.name, past, per_ssb, step)
    count = np.isfinite(observed).sum()
    is_assessed = np.isfinite(assessed * observed).sum() >= min(_FEWEST, count)
    vulnerable = assessed if is_assessed else seen[step % seasons]
    expected = vulnerable**design.exponent * (1 + design.creep) ** (step / seasons)
    time, ratio = _log_ratios(observed, expected, step // design.steps_of_error(seasons))
    if not len(time):
        raise KeyProblem(place, tr("its gear sees no fish. Check its selectivity."))
    fitted, sigma = _constant(ratio) if is_assessed else _smoothed(time, ratio)
    last_step = int(step[np.isfinite(observed)][-1])
    past_seen = assessed if is_assessed else None
    return _Fit(index, design, rhythm, seen, past_seen, last_step, time, ratio, fitted, sigma)


def _joint(fit: _Fit, all_fits: Iterable[_Fit], place: str) -> Joint:
    design, change = fit.design, _change_in_gap(fit, all_fits)
    notices = list(_of_gap(fit, place, is_bridged=not np.isnan(change)))
    implied = fit.fitted[-1] + design.exponent * np.nan_to_num(change)
    estimates = {"catchability": float(np.exp(implied))}
    if len(fit.time) >= _FEWEST:
        is_assessed = fit.assessed is not None
        rho = _autocorrelation(fit.time, fit.ratio - fit.fitted) if is_assessed else 0.0
        estimates |= {"sigma": min(fit.sigma, 5.0), "autocorrelation": rho}
    derived = fit.rhythm | _unstated(design, estimates)
    catchability = derived.get("catchability", design.catchability)
    offset = implied - np.log(catchability)
    last = LastValue(fit.last_step, fit.ratio[-1:] - fit.fitted[-1] + offset)
    level = catchability * (total(fit.seen[:, None]) / len(fit.seen)) ** design.exponent
    if design.ended:
        return Joint(derived, level, last, notices)
    if abs(offset) > 0.1 + 2 * fit.sigma / np.sqrt(len(fit.time)):
        notices.append(_jumps(place, catchability, estimates["catchability"]))
    if fit.assessed is not None:
        notices += _stock_jumps(place, fit.assessed, fit.seen)
    elif "sigma" in derived:
        notices.append(_unassessed(place, fit.sigma))
    return Joint(derived, level, last, notices)


def _change_in_gap(fit: _Fit, all_fits: Iterable[_Fit]) -> float:
    """How the log stock moved since an index's last value, where no assessment says.

    The indices that went on show it. With none, it is NaN, unless no later value was due.
    """
    if fit.assessed is not None:
        return 0.0
    later = (each for each in all_fits if each.last_step >= fit.last_step + len(fit.seen))
    others = (each for each in later if each.is_current and each.assessed is None)
    changes = np.array([each.change_since(fit.last_step) for each in others])
    known = changes[np.isfinite(changes)]
    if known.size:
        return float(known.mean())
    return 0.0 if fit.is_current else np.nan


def _of_gap(fit: _Fit, place: str, is_bridged: bool) -> Iterator[Notice]:
    years = (-fit.last_step - 1) // len(fit.seen)
    if fit.rhythm.get("ended"):
        yield notice(
            "index-ended",
            "{place} has no value in the history's last {years} years, so it is not simulated. If "
            "it will be taken again, set {place}.ended = false.",
            place=place,
            years=years,
        )
    if is_bridged or fit.design.ended or "catchability" in fit.design.model_fields_set:
        return
    if years >= ENDED_YEARS:
        raise KeyProblem(
            f"{place}.catchability",
            tr(
                "nothing shows how the stock has changed in the {years} years since this index's "
                "last value. State this key, or give the assessed SSB in history.file.",
                years=years,
            ),
        )
    yield notice(
        "index-gap",
        "{place} has no value in the history's last {years} year(s), and goes on as if the stock "
        "had not changed meanwhile. Give the assessed SSB in history.file, or state its "
        "catchability.",
        place=place,
        years=years,
    )


def _unstated(design: Index, values: Document) -> Document:
    return {key: value for key, value in values.items() if key not in design.model_fields_set}


def _rhythm(steps: np.ndarray, series: Series, design: Index) -> Document:
    """The season and the years that the latest values keep to, and whether they have ended."""
    year, season = np.divmod(steps, series.seasons)
    gaps, rhythm = np.diff(np.unique(year))[-_FEWEST:], {}
    if len(gaps) == _FEWEST and gaps.min() == gaps.max() > 1:
        rhythm["every"] = int(gaps[0])
    every = design.every if "every" in design.model_fields_set else rhythm.get("every", 1)
    if -year[-1] > max(ENDED_YEARS, 2 * every):
        rhythm["ended"] = True
    if series.yearly:
        return rhythm | {"yearly_error": True}
    if series.seasons > 1 and len(season) >= _FEWEST and np.ptp(season[-2 * _FEWEST :]) == 0:
        rhythm["season"] = int(season[-1]) + 1
    return rhythm


def _first_year(index: IndexModel, stock: Assessed) -> tuple[np.ndarray, np.ndarray]:
    return first_year(index, stock.fishery.stock, stock.start, stock.start_effort)


def _assessed_vulnerable(
    name: str, past: Past, per_ssb: np.ndarray, step: np.ndarray
) -> np.ndarray:
    """What the index saw in each step: as stated, or else in its ratio to SSB at the start."""
    stated = past.assessed.get(f"vulnerable_{name}")
    known = (past.ssb if stated is None else stated).between(step[0], 0)
    values = np.where(known > 0, known, np.nan)
    return values * per_ssb[step % len(per_ssb)] if stated is None else values


def _log_ratios(
    observed: np.ndarray, expected: np.ndarray, period: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The periods that have a value, and ln(observed/expected) in each."""
    both = np.isfinite(observed) & (expected > 0)
    time, position = np.unique(period[both], return_inverse=True)
    return time, np.log(
        np.bincount(position, observed[both]) / np.bincount(position, expected[both])
    )


def _constant(ratio: np.ndarray) -> tuple[np.ndarray, float]:
    return np.full_like(ratio, ratio.mean()), float(ratio.std(ddof=len(ratio) > 1))


def _smoothed(time: np.ndarray, ratio: np.ndarray) -> tuple[np.ndarray, float]:
    """The path and the noise of a random walk with drift, by restricted maximum likelihood."""
    if len(time) <= _FEWEST or not np.ptp(ratio):
        return _constant(ratio)
    time, ratio, best = time[-200:] - time[-200:][0], ratio[-200:], None
    line = np.column_stack([np.ones(len(time)), time])
    for wander in (0.0, *np.geomspace(0.01, 10, 13)):
        covariance = np.eye(len(time)) + wander * np.minimum.outer(time, time)
        precision = np.linalg.inv(covariance)
        information = line.T @ precision @ line
        left = ratio - line @ np.linalg.solve(information, line.T @ precision @ ratio)
        variance = left @ precision @ left / (len(time) - 2)
        misfit = (len(time) - 2) * np.log(variance + 1e-20)
        misfit += np.linalg.slogdet(covariance)[1] + np.linalg.slogdet(information)[1]
        misfit += _EVIDENCE * (wander > 0)
        if best is None or misfit < best[0]:
            best = misfit, ratio - precision @ left, float(np.sqrt(abs(variance)))
    assert best
    return best[1:]


def _autocorrelation(time: np.ndarray, residual: np.ndarray) -> float:
    """From one period to the next, by the pairs that lie the usual gap apart. Never negative."""
    gaps, variance = np.diff(time), np.mean(residual**2)
    usual = np.bincount(gaps).argmax()
    products = (residual[1:] * residual[:-1])[gaps == usual]
    correlation = products.sum() / (len(products) + 1) / variance if variance > 1e-20 else 0.0
    return float(min(max(correlation, 0.0) ** (1 / usual), _STRONGEST))


def _jumps(place: str, stated: float, implied: float) -> Notice:
    return notice(
        "index-jumps",
        "{place}.catchability is {stated:.4g}, but the history implies {implied:.4g}, so the index "
        "jumps as the projection starts. Leave the key out to join the two.",
        place=place,
        stated=stated,
        implied=implied,
    )


def _stock_jumps(place: str, vulnerable: np.ndarray, first_year: np.ndarray) -> list[Notice]:
    """By more than in any year of the history."""
    seasons = len(first_year)
    years = vulnerable[len(vulnerable) % seasons :].reshape(-1, seasons).mean(axis=1)
    usual = np.fmax.reduce(np.abs(np.diff(np.log(years))), initial=0.0)
    ratio = first_year.mean() / years[-1] if len(years) else np.nan
    if not abs(np.log(ratio)) > max(1.5 * usual, _JUMP):
        return []
    return [
        notice(
            "start-off-history",
            "the model starts at {ratio:.2f} times the last stock of history.file, so {place} "
            "jumps as much. Make the start and that file agree.",
            ratio=ratio,
            place=place,
        )
    ]


def _unassessed(place: str, sigma: float) -> Notice:
    return notice(
        "index-error-from-trend",
        "with no assessed SSB in history.file, {place}.sigma is the index's scatter about its own "
        "trend ({sigma:.2f}), which may understate its error. State it if you know better.",
        place=place,
        sigma=sigma,
    )


def level_of(index: IndexModel, stock: Assessed) -> np.ndarray:
    """Each draw's expected value in the first year."""
    seen = _first_year(index, stock)[0]
    return index.catchability * np.exp(index.exponent * np.log(total(seen) / len(seen)))


def at_level(index: IndexModel, stock: Assessed, level: np.ndarray) -> IndexModel:
    """With the catchability at which each draw's first year is expected to give `level`."""
    return replace(index, catchability=index.catchability * level / level_of(index, stock))


def joined(index: IndexModel, joint: Joint, drawn: Assessed) -> IndexModel:
    """A draw with a larger stock met the same history, so with a smaller catchability."""
    if "catchability" in joint.derived:
        return replace(at_level(index, drawn, joint.level), last=joint.last)
    residual = joint.last.residual - np.log(level_of(index, drawn) / joint.level)
    return replace(index, last=replace(joint.last, residual=residual))
