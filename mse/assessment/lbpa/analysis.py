"""LBPA on real samples: the best fit, its errors, its reference points and its diagnostics."""

import itertools
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mse.assessment.fit import (
    DEFAULT_DRAWS,
    Fit,
    check_names,
    estimates_table,
    far_from_prior,
    with_errors,
)
from mse.assessment.lbpa import optimiser
from mse.assessment.lbpa.inputs import Inputs, read_inputs
from mse.assessment.lbpa.likelihood import L50, PARAMETERS, F
from mse.assessment.lbpa.model import Fitted, Lbpa, Prior, with_priors
from mse.assessment.options import LbpaOptions, path_of
from mse.errors import InputError
from mse.formats.ledger import listed
from mse.formats.length_columns import Choices
from mse.formats.schema import validate
from mse.messages import tr
from mse.notices import Notice, note, notice
from mse.population.age_structured import AgeStock, age_stock
from mse.population.arrays import total
from mse.population.biology import logistic
from mse.population.fishing_spec import Selectivity
from mse.population.model_spec import Fleet, ModelSpec
from mse.population.plausibility import biology_doubts
from mse.population.reference import Fishery
from mse.population.spec import Recruitment

_STEP = 1e-5
_PROPOSALS = 20_000
#: A log standard error above this means that F could be e² times as large or as small.
_VAGUE_F = 1.0


def fit_lbpa(path: Path, options: LbpaOptions) -> Fit:
    samples, last = options["samples"], options["last"]
    chosen = [samples] if isinstance(samples, str) else samples
    choices = Choices(
        options["layout"], options["length"], options["count"], chosen, options["fleet"]
    )
    biology, width = path_of(options["biology"]), options["bin_width"]
    inputs = read_inputs(path, biology, choices, width, options["decimal"], options["sheet"])
    priors, fix = dict(options["priors"] or {}), dict(options["fix"] or {})
    inputs = _adjusted(inputs, priors, fix, options["sample_size"])
    sampled = len(inputs.weights)
    windows = [last] if isinstance(last, int) else list(last) or [sampled]
    for window in windows:
        if not 1 <= window <= sampled:
            raise InputError(
                tr(
                    "--last: {path} has {sampled} samples, so {window} is no window.",
                    path=path,
                    sampled=sampled,
                    window=window,
                )
            )
        if not inputs.weights[-window:].any():
            raise InputError(
                tr("{path}: the last {window} samples all have weight 0.", path=path, window=window)
            )
    draws = options["draws"] or DEFAULT_DRAWS
    fits = [_analyse(inputs, window, draws, options["seed"], path) for window in windows]
    if len(fits) > 1:
        shown = ("samples", *PARAMETERS[:4], "spr", "spr_se", "f_target", "converged")
        rows = [{key: fit.summary.get(key, np.nan) for key in shown} for fit in fits]
        fits[0].tables["windows"] = pd.DataFrame(rows)
    return fits[0]


def _adjusted(
    inputs: Inputs,
    priors: dict[str, tuple[float, float]],
    fix: dict[str, float],
    sample_size: float | None,
) -> Inputs:
    check_names(priors, PARAMETERS, "--prior")
    check_names(fix, PARAMETERS, "--fix")
    given = {
        name: validate(Prior, {"value": value, "sd": sd}, tr("--prior or --fix {name}", name=name))
        for name, (value, sd) in (priors | {k: (v, 0.0) for k, v in fix.items()}).items()
    }
    if sample_size is not None and not 0 < sample_size < np.inf:
        raise InputError(
            tr("--sample-size: should be above zero, not {sample_size:g}.", sample_size=sample_size)
        )
    model = replace(inputs.model, priors=with_priors(inputs.model.priors, given))
    assert model.biology.growth
    if model.priors["recruit_length"][0] >= model.biology.growth.l_inf:
        raise InputError(tr("--prior or --fix recruit_length: should be less than l_inf."))
    return replace(inputs, model=model, sample_size=sample_size or inputs.sample_size)


def best_fit(model: Lbpa, counts: np.ndarray) -> Fitted:
    """The lowest of the minima reached from the priors and from around them."""
    starts = np.tile(model.packed[2][0], (9, 1))
    starts[:, [L50, F]] += list(itertools.product((0, -0.2, 0.2), (0, -1.5, 1.5)))
    found = model.fit(np.tile(counts, (len(starts), 1)), starts)
    handicap = np.where(found.outcome == optimiser.FAILED, 1e-3, 0)
    best = np.argmin(np.round(np.nan_to_num(found.objective, nan=np.inf) + handicap, 6))
    return Fitted(*(values[best] for values in found))


def _jacobian(function: Callable[[np.ndarray], Any], x: np.ndarray) -> np.ndarray:
    steps = _STEP * np.eye(len(x))
    return np.array([np.subtract(function(x + s), function(x - s)) for s in steps]).T / (2 * _STEP)


def _covariance(model: Lbpa, x: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Of the log parameters; all NaN where the Hessian is not positive definite."""
    free = np.ix_(model.free, model.free)
    hessian = _jacobian(lambda at: model.objective(at, counts)[1], x)[free]
    hessian, covariance = (hessian + hessian.T) / 2, np.zeros((len(x), len(x)))
    if not np.isfinite(hessian).all() or (np.linalg.eigvalsh(hessian) <= 0).any():
        return covariance * np.nan
    covariance[free] = np.linalg.inv(hessian)
    return covariance


def fishery_at(model: Lbpa, x: np.ndarray) -> Fishery:
    """The per-recruit model of the operating models, at (draw, 6) or (6,) log parameters."""
    l50, slope, _, recruit_length, a0, cv = np.exp(x.T)
    assert model.biology.growth
    growth = model.biology.growth.model_copy(
        update={"recruit_length": recruit_length, "a0": a0, "cv": cv}
    )
    selectivity = Selectivity.model_construct(shape="logistic", l50=l50, l95=l50 + slope)
    spec = ModelSpec.model_construct(
        biology=model.biology.model_copy(update={"growth": growth}),
        recruitment=Recruitment(
            unfished_recruits=1, steepness=model.steepness, **vars(model.shape)
        ),
        fleets={"fleet": Fleet.model_construct(selectivity=selectivity)},
    )
    return Fishery(age_stock(spec), np.ones((1, 1)))


def target_f(inputs: Inputs, x: np.ndarray) -> np.ndarray:
    fishery = fishery_at(inputs.model, x)
    return fishery.f_at("ssb", inputs.target * fishery.at(0.0).ssb)


def _analyse(inputs: Inputs, last: int, draws: int, seed: int, path: Path) -> Fit:
    model, counts = inputs.model, inputs.counts(last)
    x, objective, spr, outcome = best_fit(model, counts)
    covariance, values = _covariance(model, x, counts), np.exp(x)
    log_errors = np.where(model.free, np.sqrt(np.diag(covariance)), np.nan)

    def derived(at: np.ndarray) -> list[float]:
        f_target = float(target_f(inputs, at)[0])
        return [model.predict(at)[1], f_target, np.exp(at[F]) / f_target]

    slopes = _jacobian(derived, x)
    errors = np.sqrt(np.abs(np.diag(slopes @ covariance @ slopes.T)))
    pairs = zip([*values, *derived(x)], [*(values * log_errors), *errors], strict=True)
    estimates = estimates_table(
        dict(zip((*PARAMETERS, "spr", "f_target", "f_ratio"), pairs, strict=True))
    )
    summary: dict[str, Any] = with_errors(estimates)
    fishery = fishery_at(model, x)
    warnings = _warnings(model, x, int(outcome), covariance, summary)
    converged = bool(outcome == optimiser.CONVERGED and np.isfinite(covariance).all())
    summary |= {
        "spr_target": inputs.target,
        "b_ratio": float(spr) / inputs.target,
        "unfished_ssb_per_recruit": float(fishery.at(0.0).ssb[0]),
        "yield_per_recruit": float(fishery.at(values[F]).catch[0]),
        "samples": last,
        "sample_size": inputs.sample_size,
        "objective": float(objective),
        "converged": converged,
    }
    sample = _draws(inputs, counts, x, covariance, draws, seed)
    tables = {"estimates": estimates, **_diagnostics(inputs, last, x, summary["f_target"])}
    tables["status"] = sample[["b_ratio", "f_ratio"]]
    state = inputs.context | {
        "biology": model.biology.model_dump(exclude_defaults=True),
        "steepness": model.steepness,
        "priors": model.priors,
    }
    chosen = ", ".join(
        tr("{name} {median:.4g} (log sd {sd:g})", name=name, median=median, sd=sd)
        for name, (median, sd) in model.priors.items()
        if sd
    )
    fitted = note("samples-fitted", "Fitted: {names}.", names=listed(inputs.lengths.names[-last:]))
    notes = [
        *inputs.notes,
        fitted,
        note(
            "priors-used",
            "Effective sample size {sample_size:g}. Priors: {chosen}.",
            sample_size=inputs.sample_size,
            chosen=chosen,
        ),
    ]
    return Fit("lbpa", path.name, summary, tables, warnings, notes, state, sample)


def _warnings(
    model: Lbpa, x: np.ndarray, outcome: int, covariance: np.ndarray, summary: dict[str, float]
) -> list[Notice]:
    found = list(biology_doubts(model.biology))
    for name, (median, sd) in model.priors.items():
        found += far_from_prior(name, summary[name], median, sd)
    if outcome == optimiser.FAILED:
        found.append(
            notice(
                "not-converged",
                "The fit did not converge: do not use these numbers. Check the biology.",
            )
        )
    for name in np.array(PARAMETERS)[model.free & (x == model.packed[3]).any(axis=0)]:
        found.append(
            notice(
                "parameter-at-bound",
                "The fit ended on a bound of {name}: the samples do not agree with the biology, "
                "and these numbers are not estimates. Check growth and M.",
                name=name,
            )
        )
    if np.isnan(covariance).any():
        found.append(
            notice(
                "singular-hessian",
                "The Hessian is singular, so there are no standard errors. Fix a parameter.",
            )
        )
    elif covariance[F, F] > _VAGUE_F**2:
        found.append(
            notice(
                "f-uncertain",
                "The samples hardly determine F (log standard error {error:.1f}). Check l_inf and "
                "M against the largest fish.",
                error=covariance[F, F] ** 0.5,
            )
        )
    if np.isnan(summary["f_target"]):
        found.append(
            notice(
                "target-unreachable",
                "No F brings the stock down to its target: fish spawn before they are caught.",
            )
        )
    if summary["spr"] == 0:
        found.append(
            notice(
                "f-collapses-stock",
                "At this steepness the stock cannot last under the estimated F: SPR is 0.",
            )
        )
    return found


def _posterior(
    model: Lbpa, counts: np.ndarray, x: np.ndarray, covariance: np.ndarray, count: int, seed: int
) -> np.ndarray:
    """Draws by importance resampling. F and L50 lie on a curved ridge, which plain Laplace draws
    would leave, and so overstate the chance of a healthy stock."""
    rng, tried = np.random.default_rng(seed), np.tile(x, (max(_PROPOSALS, 5 * count), 1))
    if not model.free.any():
        return tried[:count]
    root = np.linalg.cholesky(covariance[np.ix_(model.free, model.free)])
    # A Student's t about the mode, whose tails reach along the ridge.
    z = rng.standard_normal((len(tried), len(root))) / np.sqrt(
        rng.chisquare(4, (len(tried), 1)) / 4
    )
    tried[:, model.free] += z @ root.T
    inside = ((tried >= model.packed[3][0]) & (tried <= model.packed[3][1])).all(axis=1)
    tried, z = np.vstack([x, tried[inside]]), np.vstack([0 * z[0], z[inside]])
    log_density = -(4 + len(root)) / 2 * np.log1p((z**2).sum(axis=1) / 4)
    life, _, priors, _ = model.packed
    objectives = np.nan_to_num(optimiser.objectives(tried, counts, life, priors), nan=np.inf)
    log_weights = -objectives - log_density
    weights = np.exp(log_weights - log_weights.max())
    return tried[rng.choice(len(tried), count, p=weights / weights.sum())]


def _draws(
    inputs: Inputs, counts: np.ndarray, x: np.ndarray, covariance: np.ndarray, count: int, seed: int
) -> pd.DataFrame:
    """Posterior draws, each with its status."""
    model, names = inputs.model, [*PARAMETERS, "b_ratio", "f_ratio"]
    if np.isnan(covariance).any():
        return pd.DataFrame(columns=names, dtype=float)
    sample = _posterior(model, counts, x, covariance, count, seed)
    b_ratio = model.spr(sample) / inputs.target
    f_ratio = np.exp(sample[:, F]) / target_f(inputs, sample)
    return pd.DataFrame(np.column_stack([np.exp(sample), b_ratio, f_ratio]), columns=names)


def _diagnostics(
    inputs: Inputs, last: int, x: np.ndarray, f_target: float
) -> dict[str, pd.DataFrame]:
    model, bins = inputs.model, inputs.model.midpoints
    l50, slope, f = np.exp(x[:3])
    counts, predicted = inputs.lengths.counts[-last:], model.predict(x)[0]
    observed = counts / counts.sum(axis=1, keepdims=True)
    spread = np.sqrt(np.maximum(predicted * (1 - predicted), 1e-6) / inputs.sample_size)
    fishery = fishery_at(model, x)
    assert model.biology.maturity and isinstance(fishery.stock, AgeStock)
    grid = np.linspace(0, 1.5 * np.nanmax([f, 2 * f_target]), 121)
    curve, unfished = fishery.at(grid), fishery.at(0.0).ssb
    at_target = np.where(np.arange(len(x)) == F, np.log(np.nan_to_num(f_target, nan=f)), x)
    return {
        "compositions": pd.DataFrame(
            {
                "sample": np.repeat(inputs.lengths.names[-last:], len(bins)),
                "length": np.tile(bins, last),
                "observed": observed.ravel(),
                "predicted": np.tile(predicted, last),
                "residual": ((observed - predicted) / spread).ravel(),
            }
        ),
        "at_length": pd.DataFrame(
            {
                "length": bins,
                "selectivity": logistic(bins, l50, l50 + slope),
                "maturity": logistic(bins, model.biology.maturity.l50, model.biology.maturity.l95),
                "observed": total(observed) / last,
                "predicted": predicted,
                "at_target": model.predict(at_target)[0],
            }
        ),
        "per_recruit": pd.DataFrame({"f": grid, "spr": curve.ssb / unfished, "yield": curve.catch}),
    }
