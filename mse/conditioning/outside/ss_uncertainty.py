"""The uncertainty of a Stock Synthesis run: from its MCMC, its covariance or its errors."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.special import expit, logit

from mse.conditioning.outside import ss_recruitment
from mse.conditioning.outside.assessed import (
    Assessment,
    History,
    Uncertainty,
    normal_draws,
)
from mse.conditioning.outside.replay import replay
from mse.conditioning.outside.ss_selectivity import drawn_over_best
from mse.conditioning.outside.ss_tables import Tables
from mse.formats import ss_companions
from mse.formats.compressed import find
from mse.formats.ss_report import Report
from mse.messages import tr
from mse.notices import notice

Draws = dict[str, np.ndarray]
#: A shorter chain is what a trial run left behind. A longer one than the most is thinned.
_FEWEST_DRAWS, _MOST_DRAWS = 30, 1000
_B0 = "ssb_virgin"
_PARAMETERS = ("natm_", "sr_", "early_init", "main_init", "agesel_")


def uncertainty(tables: Tables, stock: Assessment) -> Uncertainty:
    if chain := _longest_chain(tables.report):
        return _from_chain(tables, stock, *chain)
    return _from_errors(tables.report, stock)


def _mortality_label(report: Report) -> str | None:
    """The females' M, if it was estimated; that of the oldest, if it has several."""
    pattern = r"natm_.*fem_gp_1"
    found = [
        name for name, (_, sd) in report.parameters.items() if re.fullmatch(pattern, name) and sd
    ]
    return found[-1] if found else None


def _curve_columns(report: Report, stock: Assessment, draws: Draws) -> Draws:
    b0 = stock.recruitment["unfished_ssb"] * draws[_B0] / report.quantities[_B0][0]
    columns = {"recruitment.unfished_ssb": b0}
    shape, curve = draws.get(ss_recruitment.shape_label(report)), stock.recruitment["curve"]
    if shape is not None and curve != "constant":
        columns["recruitment.steepness"] = ss_recruitment.steepness(curve, shape)
    return columns


def _longest_chain(report: Report) -> tuple[Path, Draws] | None:
    folder, chains = report.path.parent, []
    inner = [
        path for path in sorted(folder.iterdir()) if path.is_dir() and "mcmc" in path.name.lower()
    ]
    for place in (folder, *inner, *(path / "sso" for path in inner if (path / "sso").is_dir())):
        derived, parameters = (find(place, f"{n}posteriors.sso") for n in ("derived_", ""))
        if derived and parameters:
            draws = ss_companions.read_draws(derived, ("ssb_", "recr_"))
            if len(draws.get(_B0, ())) < _FEWEST_DRAWS:
                continue
            draws |= ss_companions.read_draws(parameters, _PARAMETERS)
            if len({len(values) for values in draws.values()}) == 1:
                chains.append((place, draws))
    if not chains:
        return None
    place, draws = max(chains, key=lambda chain: len(chain[1][_B0]))
    count = len(draws[_B0])
    kept = np.linspace(0, count - 1, min(count, _MOST_DRAWS)).round().astype(int)
    return place, {name: values[kept] for name, values in draws.items()}


def _from_chain(tables: Tables, stock: Assessment, folder: Path, draws: Draws) -> Uncertainty:
    """Each draw is replayed with its own M and recruits, and takes the best fit's catches."""
    best, count, end = stock.history, len(draws[_B0]), stock.years[-1]
    report = tables.report
    estimates = report.quantities | report.parameters

    def relative(label: str | None) -> np.ndarray:
        return draws[label] / estimates[label][0] if label in draws else np.ones(count)

    m_labels = [name for name in draws if re.fullmatch(r"natm_.*fem_gp_1", name)]
    mortality = relative(m_labels[-1] if m_labels else None)
    ssb = best.ssb * np.array([relative(f"ssb_{year}") for year in stock.years])
    # Where recruits settle in the year after spawning, the report dates them by their spawning.
    born = [relative(f"recr_{year - stock.recruited}") for year in (*stock.years, end + 1)]
    numbers = np.repeat(best.numbers, count, axis=-1)
    numbers[:, 0] *= born[:-1]
    numbers[0, 1:] = _first_numbers(report, stock, draws, mortality, ssb[0])[1:]
    schedules = replace(
        best.schedules, natural_mortality=best.schedules.natural_mortality * mortality
    )
    if (gear := drawn_over_best(tables, draws)) is not None:
        schedules = replace(schedules, fishing=schedules.fishing * gear)
    history = History(schedules, numbers, ssb, best.catch, "catch")
    replayed = replay(history, stock.spawning_time)
    following = draws.get(f"ssb_{end + 1}")
    stock.notes.assumed.append(
        tr(
            "The history and the first numbers are the draws' medians. Managers believe the best "
            "fit's reference points, and every draw has its future selectivity and growth."
        )
    )
    return Uncertainty(
        origin=tr("{count} MCMC draws, from {folder}", count=count, folder=folder.name),
        columns=_curve_columns(report, stock, draws),
        numbers=np.vstack([stock.next_numbers[0] * born[-1], replayed.survivors[-1, 1:]]),
        last_ssb=ssb[-1] / np.median(ssb[-1]),
        mortality=mortality,
        ssb_error=None if following is None else float(following.std()),
        replayed=(history, replayed),
        ssb_median=None if following is None else float(np.median(following)),
    )


def _first_numbers(
    report: Report, stock: Assessment, draws: Draws, mortality: np.ndarray, ssb: np.ndarray
) -> np.ndarray:
    """The best fit's, changed by each draw's M and first deviations, and scaled to its SSB."""
    s = stock.history.schedules
    m, numbers = s.natural_mortality[0], stock.history.numbers[0]
    numbers = numbers * np.exp((m - np.cumsum(m, axis=0)) * (mortality - 1))
    numbers[-1] *= np.expm1(-m[-1]) / np.expm1(-m[-1] * mortality)
    for label, values in draws.items():
        age = re.fullmatch(r"\w+_initage_(\d+)", label)
        if age and int(age[1]) < len(numbers) and label in report.parameters:
            numbers[int(age[1])] *= np.exp(values - report.parameters[label][0])
    spawning = np.exp(-stock.spawning_time * (m * mortality + s.total_fishing[0])) * s.fecundity[0]
    return numbers * ssb / (numbers * spawning).sum(axis=0)


def _from_errors(report: Report, stock: Assessment) -> Uncertainty:
    estimates, end = report.quantities | report.parameters, stock.years[-1]
    cohorts = [f"recr_{end + 1 - age - stock.recruited}" for age in range(len(stock.next_numbers))]
    last = next(
        (f"ssb_{y}" for y in (end + 1, end) if estimates.get(f"ssb_{y}", (0, 0))[1] > 0), ""
    )
    shape, m_label = ss_recruitment.shape_label(report), _mortality_label(report)
    wanted = [_B0, last, shape, m_label or "", *cohorts]
    labels = [label for label in wanted if min(estimates.get(label, (0, 0))) > 0]
    if _B0 not in labels or not last:
        stock.notes.warnings.append(
            notice(
                "no-starting-uncertainty",
                "The run has no standard deviations, so every replicate starts from the best fit "
                "and risks are understated. Run the model with its Hessian.",
            )
        )
        return Uncertainty(tr("none"))
    errors = np.array([estimates[label][1] for label in labels])
    origin, correlation = _correlation(report, labels, errors)
    normal = dict(zip(labels, normal_draws(correlation), strict=True))
    factor = {label: _lognormal(*estimates[label], normal[label]) for label in labels}
    draws = {label: estimates[label][0] * factor[label] for label in labels}
    if shape in labels and stock.recruitment["curve"] == "beverton-holt":
        draws[shape] = _steepness(*estimates[shape], normal[shape])
    numbers = stock.next_numbers[:, None] * np.array([factor.get(c, factor[last]) for c in cohorts])
    # The cohorts give the stock's shape. Its size also hangs on F, so that is SSB's to give.
    fecundity = stock.next_fecundity
    numbers *= factor[last] * (fecundity @ stock.next_numbers) / (fecundity @ numbers)
    return Uncertainty(
        origin=origin,
        columns=_curve_columns(report, stock, draws),
        numbers=numbers,
        last_ssb=_lognormal(*estimates.get(f"ssb_{end}", estimates[last]), normal[last]),
        mortality=factor.get(m_label or ""),
        ssb_error=estimates[last][1],
    )


def _lognormal(value: float, error: float, normal: np.ndarray) -> np.ndarray:
    """Factors whose median is 1, and whose standard deviation is the error's share of the value."""
    variance = np.log((1 + np.sqrt(1 + 4 * (error / value) ** 2)) / 2)
    return np.exp(np.sqrt(variance) * normal)


def _steepness(value: float, error: float, normal: np.ndarray) -> np.ndarray:
    """Normal on the logit scale, which keeps it from 0.2 to 1."""
    share = np.clip((value - 0.2) / 0.8, 0.01, 0.99)
    spread = min(error / 0.8 / (share * (1 - share)), 1.5)
    return 0.2 + 0.8 * expit(logit(share) + spread * normal)


def _correlation(report: Report, labels: list[str], errors: np.ndarray) -> tuple[str, np.ndarray]:
    """A file counts only if its errors are the report's, since another run may have left it."""
    folder = report.path.parent
    covar = find(folder, "covar.sso")
    others = [p for p in sorted(folder.iterdir()) if p.name.lower().endswith((".cor", ".cor.gz"))]
    for path in ([covar] if covar else []) + others:
        if path == covar:
            stated, correlation = ss_companions.read_covar(path, labels)
        else:
            stated, correlation = ss_companions.read_cor(path, labels, report)
        if np.allclose(stated, errors, rtol=0.02, atol=0) and np.isfinite(correlation).all():
            return tr("the covariance in {name}", name=path.name), correlation
    origin = tr("the reported errors, taken as independent: there is no MCMC and no covariance")
    return origin, np.eye(len(labels))
