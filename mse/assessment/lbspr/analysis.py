"""LBSPR on real samples: a fit to each, with its standard errors and the reasons to doubt it."""

from collections.abc import Iterator
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
import pandas as pd

from mse.assessment.fit import Fit, estimates_table, with_errors
from mse.assessment.lbspr.inputs import read_inputs
from mse.assessment.lbspr.model import LOWER, UPPER, Fitted, Lbspr
from mse.assessment.options import LbsprOptions
from mse.errors import InputError
from mse.formats.ledger import listed
from mse.formats.lengths import Lengths
from mse.messages import tr
from mse.notices import Notice, note, notice
from mse.population.biology import logistic

_ESTIMATES = ("spr", "f_over_m", "sl50", "sl95")
_STEP = 1e-5
#: A sample of more fish than this says little more: they come from a few hauls.
_LARGEST_SAMPLE = 500
#: The share of the fish that may be longer than any in the model.
_TOO_LONG = 0.01
#: The share of l_inf that some fish of a fished stock should reach.
_REACHED = 0.7
#: Nearly every stock's M/k lies between these.
_USUAL_M_OVER_K = (0.2, 5.0)


def fit_lbspr(path: Path, options: LbsprOptions) -> Fit:
    lengths, life, warnings = read_inputs(path, options)
    lengths = lengths.spanning(0.0, life.longest)
    sizes = _effective_sizes(lengths, options["sample_size"])
    if options["last"] is not None:
        lengths, sizes, doubts = _with_pool(lengths, sizes, options["last"])
        warnings += doubts
    model = Lbspr(life, lengths.midpoints.tolist(), lengths.open_classes(lengths.midpoints))
    fitted = model.fit(lengths.counts.T)
    errors = _standard_errors(model, fitted, sizes)
    by_sample = pd.DataFrame({"sample": lengths.names})
    for name, error in zip(_ESTIMATES, errors, strict=True):
        by_sample[name], by_sample[f"{name}_se"] = getattr(fitted, name), error
    latest = by_sample.iloc[-1]
    estimates = estimates_table({name: (latest[name], latest[f"{name}_se"]) for name in _ESTIMATES})
    summary = with_errors(estimates) | {
        "sample": lengths.names[-1],
        "sample_size": float(sizes[-1]),
        "objective": float(fitted.objective[-1]),
        "converged": bool(fitted.converged[-1]),
    }
    tables = {"samples": by_sample, "estimates": estimates}
    tables |= _diagnostics(model, lengths, fitted, sizes)
    warnings += [*_fit_doubts(lengths, fitted), *_life_doubts(lengths, model)]
    notes = [
        note(
            "life-history-taken-as-known",
            "The estimates are those of {sample}, with l_inf {l_inf:g}, cv {cv:g} and M/k "
            "{m_over_k:.3g}. Standard errors take these as known, and the stock as at equilibrium.",
            sample=lengths.names[-1],
            l_inf=life.l_inf,
            cv=life.cv,
            m_over_k=life.m_over_k,
        )
    ]
    return Fit("lbspr", path.name, summary, tables, warnings, notes, asdict(life))


def _are_shares(lengths: Lengths) -> np.ndarray:
    """Whether each sample is of proportions, as all are in a table of small fractions."""
    fish, fractional = lengths.counts.sum(axis=1), np.any(lengths.counts % 1, axis=1)
    if fractional.any() and fish.max() <= 10:
        return np.full(len(fish), True)
    return fractional & np.isclose(fish, 1, atol=0.05)


def _effective_sizes(lengths: Lengths, stated: float | None) -> np.ndarray:
    """They set the standard errors, and leave the estimates as they are."""
    fish = lengths.counts.sum(axis=1)
    if stated is None:
        return np.where(_are_shares(lengths), 100.0, np.minimum(fish, _LARGEST_SAMPLE))
    if not 0 < stated < np.inf:
        raise InputError(
            tr("--sample-size: should be above zero, not {sample_size:g}.", sample_size=stated)
        )
    return np.full(len(fish), float(stated))


def _with_pool(
    lengths: Lengths, sizes: np.ndarray, last: int
) -> tuple[Lengths, np.ndarray, list[Notice]]:
    """The latest samples, followed by their sum; with their sizes, and any doubt about the sum."""
    if not 1 <= last <= len(sizes):
        raise InputError(
            tr(
                "--last: {path} has {sampled} samples, so {window} is no window.",
                path=lengths.source,
                sampled=len(sizes),
                window=last,
            )
        )
    names, counts, sizes = lengths.names[-last:], lengths.counts[-last:], sizes[-last:]
    shares, doubts = _are_shares(lengths)[-last:], []
    if shares.any() and not shares.all():
        counts = counts * np.where(shares, sizes / counts.sum(axis=1), 1)[:, None]
        doubts.append(
            notice(
                "proportions-pooled-with-counts",
                "Proportions are pooled with counts, so each sample of them ({samples}) is "
                "weighed as {size:g} fish. For its true weight, give its counts.",
                samples=listed([names[i] for i in np.flatnonzero(shares)]),
                size=sizes[shares][0],
            )
        )
    if last > 1:
        weights = counts.sum(axis=1) / counts.sum()
        names, counts = [*names, f"{names[0]}–{names[-1]}"], np.vstack([counts, counts.sum(axis=0)])
        sizes = np.append(sizes, 1 / (weights**2 / sizes).sum())
    return replace(lengths, names=names, counts=counts), sizes, doubts


def _standard_errors(model: Lbspr, fitted: Fitted, sizes: np.ndarray) -> np.ndarray:
    """(estimate, sample), by the delta method. There are none if F/M is on a bound."""
    steps = _STEP * np.eye(3)[..., None]
    slopes = np.array([model.natural(fitted.x + s) - model.natural(fitted.x - s) for s in steps])
    slopes /= 2 * _STEP
    variance = np.einsum("ies,sij,jes->es", slopes, fitted.covariance, slopes) / sizes
    is_known = fitted.converged & (fitted.covariance[:, 2, 2] > 0) & (variance > 0)
    return np.sqrt(np.where(is_known, variance, np.nan))


def _fit_doubts(lengths: Lengths, fitted: Fitted) -> Iterator[Notice]:
    def named(chosen: np.ndarray) -> str:
        return listed([lengths.names[i] for i in np.flatnonzero(chosen)])

    if not fitted.converged.all():
        yield notice(
            "not-converged",
            "The fit to {samples} did not converge: do not use its numbers. Check the biology, or "
            "pool samples with --last.",
            samples=named(~fitted.converged),
        )
    on_bound = (fitted.x <= LOWER) | (fitted.x >= UPPER)
    for name, chosen in zip(("sl50", "sl95", "f_over_m"), on_bound, strict=True):
        if chosen.any():
            yield notice(
                "parameter-at-bound",
                "The fit to {samples} ended on a bound of {name}, so that value is not an "
                "estimate. Check l_inf, M/k and the width of the classes.",
                samples=named(chosen),
                name=name,
            )


def _life_doubts(lengths: Lengths, model: Lbspr) -> Iterator[Notice]:
    life, pooled = model.life, lengths.counts.sum(axis=0)
    beyond = model.too_long(pooled[:, None])[0]
    longest = lengths.midpoints[pooled > 0][-1] + lengths.width / 2
    if beyond > _TOO_LONG:
        yield notice(
            "fish-longer-than-l-inf",
            "{share:.1%} of the fish are longer than {longest:.4g}, which no fish passes at this "
            "l_inf and cv. If l_inf is too low, SPR is too high. Check it, and its unit.",
            share=beyond,
            longest=life.longest,
        )
    if longest < _REACHED * life.l_inf and lengths.open_ends[1] is None:
        yield notice(
            "no-fish-near-l-inf",
            "No fish is longer than {longest:.4g}, but l_inf is {l_inf:g}. If l_inf is too high, "
            "or the gear misses large fish, SPR is too low. Check l_inf, and its unit.",
            longest=longest,
            l_inf=life.l_inf,
        )
    if not _USUAL_M_OVER_K[0] <= life.m_over_k <= _USUAL_M_OVER_K[1]:
        yield notice(
            "unusual-m-over-k",
            "M/k is {m_over_k:.3g}, which is rare. Give natural_mortality and k in one unit of "
            "time.",
            m_over_k=life.m_over_k,
        )


def _diagnostics(
    model: Lbspr, lengths: Lengths, fitted: Fitted, sizes: np.ndarray
) -> dict[str, pd.DataFrame]:
    bins, predicted = lengths.midpoints, model.predict(fitted.x).T
    observed = lengths.counts / lengths.counts.sum(axis=1, keepdims=True)
    spread = np.sqrt(np.maximum(predicted * (1 - predicted), 1e-6) / sizes[:, None])
    return {
        "compositions": pd.DataFrame(
            {
                "sample": np.repeat(lengths.names, len(bins)),
                "length": np.tile(bins, len(sizes)),
                "observed": observed.ravel(),
                "predicted": predicted.ravel(),
                "residual": ((observed - predicted) / spread).ravel(),
            }
        ),
        "at_length": pd.DataFrame(
            {
                "length": bins,
                "selectivity": logistic(bins, fitted.sl50[-1], fitted.sl95[-1]),
                "maturity": logistic(bins, model.life.l50, model.life.l95),
                "observed": observed[-1],
                "predicted": predicted[-1],
            }
        ),
    }
