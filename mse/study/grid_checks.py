"""What must hold across an experiment's models, procedures and objectives."""

from collections import Counter
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from mse import limits
from mse.errors import InputError
from mse.formats.schema import KeyProblem, placing
from mse.management.probing import check_independence
from mse.management.registry import BUILT_IN
from mse.messages import tr
from mse.study.indicator_names import OF_CPUE, OF_DISCARDS, OF_LIMITS, split_percentile
from mse.study.models import Scenario
from mse.study.objectives import check_choice_over_stocks, check_indicator
from mse.study.own_indicators import own_indicators

if TYPE_CHECKING:
    from mse.study.experiment import Experiment


def check_grid(experiment: "Experiment") -> None:
    path, scenarios = experiment.path, experiment.scenarios
    for key, items in (("operating_models", scenarios), ("procedures", experiment.variants)):
        for name, count in Counter(item.name for item in items).items():
            if count > 1:
                raise InputError(
                    tr(
                        "{path}: {key}: '{name}' is there twice. Rename one.",
                        path=path,
                        key=key,
                        name=name,
                    )
                )
    for key in ("first_year", "steps_per_year"):
        if len({getattr(spec, key) for s in scenarios for spec in (s.truth.spec, s.view.spec)}) > 1:
            raise InputError(
                tr("{path}: operating_models: all must have the same {key}.", path=path, key=key)
            )
    if experiment.steps > limits.STEPS:
        raise InputError(
            tr(
                "{path}: years: {steps:,} steps is past the limit of {most_steps:,}.",
                path=path,
                steps=experiment.steps,
                most_steps=limits.STEPS,
            )
        )
    for scenario in scenarios:
        _refuse_late_shifts(scenario, experiment.first_year + experiment.spec.years)
    if not any(scenario.weight for scenario in scenarios):
        raise InputError(
            tr("{path}: every scenario has weight 0. Give one a positive weight.", path=path)
        )
    if not any(scenario.weight for scenario in scenarios if scenario.role == "reference"):
        raise InputError(
            tr(
                "{path}: robustness scenarios are never ranked on or tuned to, so include another "
                "scenario with a positive weight.",
                path=path,
            )
        )
    for steering in experiment.steered_by.values():
        efforts = all(v.procedure.control == "effort" for v in experiment.variants)
        if not efforts or not (steering.view.assessed.start_f > 0).all():
            raise InputError(
                tr(
                    "{path}: steering_stock: other stocks follow its change in effort, so every "
                    'procedure needs control = "effort", and its starting F must be above zero.',
                    path=path,
                )
            )
    _check_procedures(experiment)


def _check_procedures(experiment: "Experiment") -> None:
    scenarios = [experiment.steered_by.get(s.name, s) for s in experiment.scenarios]
    for variant in experiment.variants:
        plans = [experiment.plans[scenario.name, variant.name] for scenario in scenarios]
        if len({plan.schedule.assessments for plan in plans}) > 1:
            raise InputError(
                tr(
                    "{path}: operating_models: '{variant}' would give its first advice in "
                    "different years. Give all the models a like history.data, or none.",
                    path=experiment.path,
                    variant=variant.name,
                )
            )
        if variant.procedure.rule.origin != BUILT_IN:
            with placing(f"{variant.path}, '{variant.name}'"):
                check_independence(plans[0])


def in_one_unit(models: Iterable[tuple[bool, str]]) -> bool:
    """Whether catches add up, from whether each model is relative, and its unit of biomass."""
    units = {None if relative else unit for relative, unit in models}
    return len(units) == 1 and None not in units


def check_judging(experiment: "Experiment") -> None:
    for key, name in experiment.spec.named_indicators().items():
        check_measurable(experiment, name, key)
    models, choice = [s.truth.spec for s in experiment.scenarios], experiment.spec.choice
    if len({model.stock for model in models}) > 1:
        one_unit = in_one_unit((model.relative, model.units.biomass) for model in models)
        check_choice_over_stocks(choice.maximise or choice.minimise, one_unit)
    for scenario in (
        experiment.scenarios if experiment.spec.indicators.reference != "assessed" else ()
    ):
        if not np.isfinite(scenario.true_reference(experiment.steps).b_target).all():
            raise KeyProblem(
                "indicators.reference",
                tr(
                    "the true stock of scenario '{scenario}' cannot last at the target, or has no "
                    'MSY, in some draw. Use "assessed", or another basis for the reference '
                    "points.",
                    scenario=scenario.name,
                ),
            )


def check_measurable(experiment: "Experiment", indicator: str, key: str) -> None:
    check_indicator(indicator, own_indicators(), key)
    base = split_percentile(indicator)[0]
    if base == "dynamic_depletion" and not experiment.spec.indicators.stores_dynamic_b0:
        raise KeyProblem(
            key, tr("{indicator} needs indicators.dynamic_b0 = true.", indicator=indicator)
        )
    if base in OF_LIMITS and all(v.procedure.control == "effort" for v in experiment.variants):
        raise KeyProblem(key, tr('{indicator} needs control = "catch".', indicator=indicator))
    if base in OF_DISCARDS and not experiment.has_discards:
        raise KeyProblem(key, tr("needs a fleet with retention, or a procedure with a size_limit."))
    if base in OF_CPUE and any(s.truth.spec.observation.cpue.ended for s in experiment.scenarios):
        raise KeyProblem(
            key, tr("CPUE has ended, so it has no future. Set observation.cpue.ended = false.")
        )
    has_lengths = (
        s.truth.spec.biology and s.truth.spec.biology.growth for s in experiment.scenarios
    )
    if base == "mean_length" and not all(has_lengths):
        raise KeyProblem(key, tr("mean_length needs models with growth. Choose another indicator."))


def _refuse_late_shifts(scenario: Scenario, end: int) -> None:
    true, believed = scenario.truth.spec.recruitment, scenario.own.spec.recruitment
    if not (true and believed and true.shifts) or true.shifts == believed.shifts:
        return
    if all(shift.year >= end for shift in (*true.shifts, *believed.shifts)):
        raise InputError(
            tr(
                "{path}, scenario '{scenario}': recruitment.shifts: would change nothing: the "
                "projection ends in {year}. Shift earlier, or run more years.",
                path=scenario.path,
                scenario=scenario.name,
                year=end - 1,
            )
        )
