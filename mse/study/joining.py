"""Simulated indices joined to real ones: catchability, error and gaps from the history."""

from dataclasses import dataclass, field, replace

import numpy as np

from mse.formats.schema import KeyProblem
from mse.formats.series import Series
from mse.formats.toml import Document
from mse.management.plan import Past
from mse.messages import tr
from mse.population.arrays import total
from mse.population.indices import IndexModel, LastValue, first_year, index_models
from mse.population.model import Assessed
from mse.population.model_spec import ModelSpec
from mse.population.observation_spec import Index

#: Fewer values than this say nothing of their error, or of their usual gap.
_FEWEST = 3
_STRONGEST = 0.95
#: A change in the log stock, from the history to the start, that is worth a warning.
_JUMP = 0.2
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
    doubts: list[str] = field(default_factory=list)


def joints(spec: ModelSpec, believed: Assessed, past: Past) -> dict[str, Joint]:
    series, found = past.observed, {}
    for index in index_models(spec, spec, believed.fishery.stock):
        place = spec.observation.place_of(index.name)
        if series and np.isfinite(series.columns.get(index.name, np.nan)).any():
            found[index.name] = _joint(index, believed, series, past, place)
    return found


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


def _joint(index: IndexModel, believed: Assessed, series: Series, past: Past, place: str) -> Joint:
    observed, seasons = series.columns[index.name], series.seasons
    derived = _unstated(index.design, _rhythm(observed, series))
    design = index.design.model_copy(update=derived)
    step = np.arange(-len(observed), 0)
    if series.yearly and design.season:
        observed = np.where(step % seasons == design.season - 1, observed, np.nan)
    seen, ssb = (values[:, 0] for values in _first_year(index, believed))
    vulnerable = _assessed_vulnerable(index.name, past, seen / np.maximum(ssb, 1e-100), step)
    is_assessed = np.isfinite(vulnerable * observed).sum() >= min(
        _FEWEST, np.isfinite(observed).sum()
    )
    vulnerable = vulnerable if is_assessed else seen[step % seasons]
    expected = vulnerable**design.exponent * (1 + design.creep) ** (step / seasons)
    period = design.steps_of_error(seasons)
    time, ratio = _log_ratios(observed, expected, step // period)
    if not len(time):
        raise KeyProblem(place, tr("its gear sees no fish. Check its selectivity."))
    fitted, sigma = _constant(ratio) if is_assessed else _smoothed(time, ratio)
    estimates = {"catchability": float(np.exp(fitted[-1]))}
    if len(time) >= _FEWEST:
        rho = _autocorrelation(time, ratio - fitted) if is_assessed else 0.0
        estimates |= {"sigma": min(sigma, 5.0), "autocorrelation": rho}
    derived |= _unstated(design, estimates)
    catchability = derived.get("catchability", design.catchability)
    offset = fitted[-1] - np.log(catchability)
    last = LastValue(int(step[np.isfinite(observed)][-1]), ratio[-1:] - fitted[-1] + offset)
    doubts = []
    if abs(offset) > 0.1 + 2 * sigma / np.sqrt(len(time)):
        doubts.append(_jumps(place, catchability, estimates["catchability"]))
    if is_assessed:
        doubts += _stock_jumps(place, vulnerable, seen)
    if not is_assessed and "sigma" in derived:
        doubts.append(_unassessed(place, sigma))
    level = catchability * (total(seen[:, None]) / seasons) ** design.exponent
    return Joint(derived, level, last, doubts)


def _unstated(design: Index, values: Document) -> Document:
    return {key: value for key, value in values.items() if key not in design.model_fields_set}


def _rhythm(observed: np.ndarray, series: Series) -> Document:
    """The season and the years in which the latest values were taken, if they keep to any."""
    year, season = np.divmod(np.flatnonzero(np.isfinite(observed)) - len(observed), series.seasons)
    gaps, rhythm = np.diff(np.unique(year))[-_FEWEST:], {}
    if len(gaps) == _FEWEST and gaps.min() == gaps.max() > 1:
        rhythm["every"] = int(gaps[0])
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
    known = (past.assessed.get("ssb", np.empty(0)) if stated is None else stated)[-len(step) :]
    values = np.pad(
        np.where(known > 0, known, np.nan), (len(step) - len(known), 0), constant_values=np.nan
    )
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


def _jumps(place: str, stated: float, implied: float) -> str:
    return tr(
        "{place}.catchability is {stated:.4g}, but the history implies {implied:.4g}, so the index "
        "jumps as the projection starts. Leave the key out to join the two.",
        place=place,
        stated=stated,
        implied=implied,
    )


def _stock_jumps(place: str, vulnerable: np.ndarray, first_year: np.ndarray) -> list[str]:
    """By more than in any year of the history."""
    seasons = len(first_year)
    years = vulnerable[len(vulnerable) % seasons :].reshape(-1, seasons).mean(axis=1)
    usual = np.fmax.reduce(np.abs(np.diff(np.log(years))), initial=0.0)
    ratio = first_year.mean() / years[-1] if len(years) else np.nan
    if not abs(np.log(ratio)) > max(1.5 * usual, _JUMP):
        return []
    return [
        tr(
            "the model starts at {ratio:.2f} times the last stock of history.file, so {place} "
            "jumps as much. Make the start and that file agree.",
            ratio=ratio,
            place=place,
        )
    ]


def _unassessed(place: str, sigma: float) -> str:
    return tr(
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
