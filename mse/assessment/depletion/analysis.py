"""The depletion assessment: the best fit, its series with errors, and the choice of likelihoods."""

import itertools
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mse.assessment.depletion.bootstrap import Correction, correct
from mse.assessment.depletion.inputs import Fishing, Pulse, read_fishing
from mse.assessment.depletion.model import MOST_TAKEN, Design, build
from mse.assessment.depletion.tables import BY_FLEET, SERIES, Names, tables_of
from mse.assessment.fit import Fit, check_names, with_errors
from mse.assessment.fitting.optimiser import Minimum, examine, in_phases, listed, refit
from mse.assessment.fitting.problem import Problem
from mse.assessment.fitting.solution import Solution, moments, solve
from mse.assessment.options import DepletionOptions
from mse.errors import InputError
from mse.messages import tr, word
from mse.notices import Notice, note, notice

_LIKELIHOODS = ("normal", "lognormal")
#: How many times the catch the stock is taken to be, in each start of the search.
_DEPTHS = (3.0, 10.0)
_MOST_COMPARED = 8
#: Up to this many proposed pulses are each tried at every step of their period.
_MOST_SEARCHED = 4
_FEWEST_REFITS, _MOST_REFITS = 4, 10_000
#: A correction by more than this factor, either way, is in doubt: in simulations, it fell short.
_LARGE_CORRECTION = 1.6


def fit_depletion(path: Path, options: DepletionOptions) -> Fit:
    fishing = read_fishing(path, options["unit"], options["decimal"], options["sheet"])
    _check(fishing, options)
    design, names, notes = _design(fishing, options)
    problem, minimum = best_fit(fishing, design)
    problem.names = list(names)
    solution = solve(problem, minimum, (*SERIES, *BY_FLEET, "k"), options)
    warnings, sound = _identification(fishing, solution, names)
    correction, estimated = None, problem.free.any()
    determined = solution.optimum.converged and not _runaway(solution, names).any()
    if options["refits"] and estimated and determined:
        correction = correct(solution, (*SERIES, *BY_FLEET), options["refits"], options["seed"])
    tables = tables_of(fishing, solution, correction, names)
    summary: dict[str, Any] = with_errors(tables["estimates"])
    summary |= _posterior(solution, correction) if options["draws"] else {}
    summary |= {"refits": correction.refits if correction else 0, "converged": sound}
    if correction:
        summary["correction"] = float(np.median(correction.factor))
        notes.append(_corrected(correction))
    warnings += _doubts_of_bias(correction) if estimated else []
    if options["compare"]:
        tables["likelihoods"] = _compare(fishing, design)
        notes.append(
            note(
                "objectives-not-comparable",
                "Objectives of different likelihoods are not comparable, so none is listed.",
            )
        )
    sample = pd.DataFrame(solution.sample.x, columns=list(names)).loc[:, problem.free]
    sample = np.exp(sample.drop(columns=[n for n in sample if names[n][0] == "k"]))
    return solution.to_fit(
        "depletion", path.name, summary, tables, warnings, notes=notes, draws=sample
    )


def _check(fishing: Fishing, options: DepletionOptions) -> None:
    check_names([options["structure"]], ("common", "separate"), "--structure")
    if options["compare"] and len(fishing.fleets) > _MOST_COMPARED:
        raise InputError(tr("--compare: works with at most {most} fleets.", most=_MOST_COMPARED))
    refits = options["refits"]
    if refits and not _FEWEST_REFITS <= refits <= _MOST_REFITS:
        raise InputError(
            tr(
                "--refits: should be 0, or from {fewest} to {most:,}.",
                fewest=_FEWEST_REFITS,
                most=_MOST_REFITS,
            )
        )


def _design(fishing: Fishing, options: DepletionOptions) -> tuple[Design, Names, list[Notice]]:
    """The model that the options ask for, its parameters' names, and a note of proposed pulses."""
    stated, propose = fishing.pulses(options["pulses"]), options["propose"]
    proposed = [] if propose is None else fishing.propose_pulses(propose)
    proposed = [pulse for pulse in proposed if pulse not in stated]
    group_of = {fishing.fleet(f, "--group"): name for f, name in (options["groups"] or {}).items()}
    group, labels = pd.factorize(
        np.array([group_of.get(i, "") for i in range(len(fishing.fleets))])
    )
    lognormal = _lognormal(fishing, options["likelihood"])
    design = Design(stated + proposed, options["structure"] == "separate", group, lognormal, {})
    fixed = _fixed(_names(fishing, design, list(labels)), options["fix"] or {})
    design = replace(design, fixed=fixed)
    if propose and len(proposed) <= _MOST_SEARCHED:
        design = _best_steps(fishing, design, len(stated), propose)
    notes = [_proposal(fishing, design.pulses[len(stated) :])] if propose else []
    return design, _names(fishing, design, list(labels)), notes


def _proposal(fishing: Fishing, pulses: list[Pulse]) -> Notice:
    places = [f"--pulse {fishing.fleets[fleet]}:{fishing.steps[step]}" for fleet, step in pulses]
    return note(
        "pulses-proposed",
        "Pulses proposed from the catch rates: {names}",
        names=" ".join(places) or word("none"),
    )


def _posterior(solution: Solution, correction: Correction | None) -> dict[str, float]:
    """Of the last biomass, with each draw corrected as the estimate is."""
    if not (drawn := solution.drawn("biomass")):
        return {}
    last, estimate = drawn["biomass"][:, -1], solution.values["biomass"][-1]
    if correction:
        last = correction.values["biomass"][-1] * (last / estimate) ** max(correction.factor[-1], 1)
    return moments({"biomass_last": last})


def _corrected(correction: Correction) -> Notice:
    return note(
        "bias-corrected",
        "The series are corrected for the estimator's bias, from {refits} refits to simulated "
        "catches: abundance is {factor:.2f} times the published estimator's. That estimator gives "
        "the parameters, and the columns marked uncorrected.",
        refits=correction.refits,
        factor=np.median(correction.factor),
    )


def _doubts_of_bias(correction: Correction | None) -> list[Notice]:
    if correction is None:
        return [
            notice(
                "bias-not-corrected",
                "The series are not corrected for the estimator's bias, which needs a clear "
                "optimum and --refits that converge. With many pulses and noisy catches, "
                "abundance comes out too low, by more than these errors show.",
            )
        ]
    if abs(np.log(np.median(correction.factor))) > np.log(_LARGE_CORRECTION):
        return [
            notice(
                "large-bias-correction",
                "The correction for bias is large, so the catches say little of the stock's size, "
                "and some bias may be left. Use fewer pulses, or fix M and beta.",
            )
        ]
    return []


def best_fit(fishing: Fishing, design: Design) -> tuple[Problem, Minimum]:
    problems = [build(fishing, design, depth) for depth in _DEPTHS]
    fits = [(problem, in_phases(problem)) for problem in problems]
    return min(fits, key=lambda fit: round(fit[1].objective, 5))


def _best_steps(fishing: Fishing, design: Design, first: int, periods: int) -> Design:
    """Moves each pulse from position `first` on, in turn, to the step that fits best."""
    for i, (fleet, step) in list(enumerate(design.pulses))[first:]:
        near = in_phases(build(fishing, design)).x
        period = next(p for p in fishing.periods(periods) if step in p)
        moves = [
            (fleet, int(s)) for s in period if s == step or (s and (fleet, s) not in design.pulses)
        ]
        trials = [
            replace(design, pulses=[*design.pulses[:i], m, *design.pulses[i + 1 :]]) for m in moves
        ]
        design = trials[np.argmin([refit(build(fishing, t), near, 0.1).objective for t in trials])]
    return design


def _lognormal(fishing: Fishing, likelihood: Any) -> np.ndarray:
    """From one likelihood for all, a list in the fleets' order, or a table by fleet."""
    fleets = len(fishing.fleets)
    if isinstance(likelihood, Mapping):
        given = {
            fishing.fleet(name, "--likelihood"): kind for name, kind in likelihood.items() if name
        }
        kinds = [given.get(fleet, likelihood.get("", "lognormal")) for fleet in range(fleets)]
    else:
        kinds = [likelihood] if isinstance(likelihood, str) else list(likelihood)
    check_names(kinds, _LIKELIHOODS, "--likelihood")
    if len(kinds) not in (1, fleets):
        raise InputError(
            tr(
                "--likelihood: give one for all fleets, or one for each of the {fleets}.",
                fleets=fleets,
            )
        )
    return np.broadcast_to(np.array(kinds) == "lognormal", fleets)


def _names(fishing: Fishing, design: Design, groups: list[str]) -> Names:
    """In the order of the parameter vector."""
    names: Names = {f"M_{g}" if g else "M": ("M", i) for i, g in enumerate(groups)} | {
        "N0": ("N0", 0)
    }
    for i, (fleet, step) in enumerate(design.pulses):
        names[f"P_{fishing.fleets[fleet]}_{fishing.steps[step]}"] = "P", i
    for kind in ("k", "alpha", "beta"):
        names |= {f"{kind}_{fleet}": (kind, i) for i, fleet in enumerate(fishing.fleets)}
    return names


def _fixed(names: Names, fix: Mapping[str, float]) -> dict[tuple[str, int], float]:
    """`beta` fixes every fleet's, and `beta_FLEET` one fleet's."""
    kinds = dict.fromkeys(kind for kind, _ in names.values())
    check_names(fix, [*kinds, *names], "--fix")
    for name, value in fix.items():
        if not 0 < value < np.inf:
            raise InputError(
                tr("--fix {name}: should be above zero, not {value:g}.", name=name, value=value)
            )
    values = {place: fix.get(name, fix.get(place[0])) for name, place in names.items()}
    return {place: value for place, value in values.items() if value is not None}


def _runaway(solution: Solution, names: Names) -> np.ndarray:
    """The parameters on a bound at which the stock's size is no estimate."""
    optimum, kinds = solution.optimum, [kind for kind, _ in names.values()]
    vital = np.isin(kinds, ("M", "beta")) | (optimum.x >= solution.problem.upper)
    return vital & np.isin(list(names), optimum.on_bound)


def _identification(
    fishing: Fishing, solution: Solution, names: Names
) -> tuple[list[Notice], bool]:
    """What the data leave open, and whether the stock's size and M have an interior optimum."""
    optimum, runaway = solution.optimum, _runaway(solution, names)
    kinds = [kind for kind, _ in names.values()]
    vague = np.isin(kinds, ("M", "beta")) & (optimum.errors > 1)
    warnings = []
    if runaway.any() or vague.any() or not optimum.converged:
        culprits = listed(np.array(list(names))[runaway | vague].tolist()) or tr("every parameter")
        warnings.append(
            notice(
                "parameter-not-determined",
                "These data do not determine {culprits}: there is no clear interior optimum, and "
                "the stock's size is not estimated. Fix M and beta, as in --fix M=0.01 --fix "
                "beta=1.",
                culprits=culprits,
            )
        )
    elif np.median(solution.errors["abundance"] / solution.values["abundance"]) > 0.5:
        warnings.append(
            notice(
                "stock-size-uncertain",
                "The stock's size is poorly determined: its cv is above 50%.",
            )
        )
    # Separate abundances can each give their catch while the whole, with N0 counted once, cannot.
    overdrawn = fishing.numbers.sum(axis=1) >= MOST_TAKEN * solution.values["abundance"]
    short = overdrawn.any() or solution.values["shortage"] > 0
    if short:
        steps = listed(fishing.steps[overdrawn].astype(str).tolist())
        warnings.append(
            notice(
                "catch-exceeds-stock",
                "The estimated stock cannot give the catch in step {steps}, where its abundance "
                "and F are no estimates. Add a pulse, or check the units.",
                steps=steps,
            )
            if steps
            else notice(
                "catch-exceeds-stock",
                "The estimated stock cannot give the catch. Add a pulse, or check the units.",
            )
        )
    return warnings, not (runaway.any() or short)


def _compare(fishing: Fishing, design: Design) -> pd.DataFrame:
    """Every combination of likelihoods, the best behaved first."""
    rows, near = [], in_phases(build(fishing, design)).x
    for kinds in itertools.product(_LIKELIHOODS, repeat=len(fishing.fleets)):
        problem = build(fishing, replace(design, lognormal=np.array(kinds) == "lognormal"))
        optimum = examine(problem, refit(problem, near))
        inside = np.isfinite(optimum.errors)
        errors = optimum.errors[inside]
        correlation = optimum.covariance[np.ix_(inside, inside)] / errors / errors[:, None]
        pairs = pd.Series(np.abs(correlation[np.triu_indices(len(errors), 1)]))
        rows.append(
            {
                "likelihood": ",".join(kinds),
                "converged": optimum.converged,
                "on_bound": len(optimum.on_bound),
                "max_gradient": optimum.max_gradient,
                "median_cv": pd.Series(errors).median(),
                "max_cv": pd.Series(errors).max(),
                "max_correlation": pairs.max(),
                "correlations_over_0.9": (pairs > 0.9).mean(),
            }
        )
    order = {"converged": False, "on_bound": True, "median_cv": True}
    return pd.DataFrame(rows).sort_values(
        list(order), ascending=list(order.values()), ignore_index=True
    )
