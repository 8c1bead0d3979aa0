"""An operating model's truth, belief and history, put together for the closed loop."""

from typing import Any

import numpy as np

from mse.plain.arrays import Errors, Normal
from mse.plain.fishing import Fishery
from mse.plain.loop import ClosedLoop
from mse.plain.manager import Manager
from mse.plain.rules import RULES
from mse.plain.schedules import default_bins
from mse.plain.stocks import Assessment, stock_of
from mse.plain.values import (
    MODEL_KEYS,
    PROCEDURE_KEYS,
    NotCovered,
    Values,
    overridden,
    require_stated,
    with_draws,
)

#: A scenario that sets one of these changes the assessment, and not just the truth.
_ASSESSED = ("start", "reference")

#: `yearly` says that each step has an equal part of its year's catch.
_HISTORY = {"ssb", "catch", "landings", "discards", "advice", "yearly"}


class OperatingModel:
    """The tables of a model's file, less its `scenarios`, `posterior` and `history`.

    `draws` has each replicate's value of each of the posterior's columns. `history` may have
    `ssb`, and `catch` or `landings` and `discards`, for each past step; and `advice`, by year.
    `belief` is the model that an experiment has managers believe, if it names one. CPUE has
    the catchability and the error that `model` states: none is taken from the history.
    """

    def __init__(
        self,
        model: Values,
        normal: Normal,
        draws: dict[str, np.ndarray] | None = None,
        history: Values | None = None,
        belief: Values | None = None,
    ) -> None:
        self.model, self.errors = _checked(model), Errors(normal)
        self.draws, self.history = draws or {}, history or {}
        if unknown := self.history.keys() - _HISTORY:
            raise NotCovered(f"a history of {min(unknown)}")
        self.belief = None if belief is None else Assessment(_checked(belief))
        self._assessments: dict[str, tuple[Assessment, Assessment]] = {}
        self._managers: dict[tuple[Assessment, str, bool], Manager] = {}

    def assessments(self, scenario: Values) -> tuple[Assessment, Assessment]:
        """That of the file's own values, and that of each replicate's draw."""
        keys = {key: scenario[key] for key in _ASSESSED if key in scenario}
        if str(keys) not in self._assessments:
            own = drawn = Assessment(overridden(self.model, keys))
            if self.draws:
                drawn = Assessment(overridden(with_draws(self.model, self.draws), keys))
            self._assessments[str(keys)] = own, drawn
        return self._assessments[str(keys)]

    def run(self, scenario: Values, procedure: Values, years: int) -> dict[str, np.ndarray]:
        """Each series as (step, replicate), or as (step, fleet, replicate)."""
        _check_cell(self.model, scenario, procedure)
        own, drawn = self.assessments(scenario)
        keeps_r0 = not any(key.startswith("unfished") for key in scenario.get("recruitment", {}))
        r0 = getattr(drawn.stock, "r0", None) if keeps_r0 else None
        stock = stock_of(overridden(drawn.model, scenario), procedure, self.errors, r0)
        truth = Fishery(stock, drawn, procedure)
        has_other_fleets = truth.fleets.keys() != own.model["fleets"].keys()
        manager = self._manager(self.belief or own, procedure, has_other_fleets)
        uncovered = any(truth.follows[name] for name in truth.fleets.keys() - manager.covered)
        if manager.sets_catch and uncovered and not manager.estimates:
            raise NotCovered("the F of a fleet outside the limit, where there is no estimator")
        loop = ClosedLoop(truth, manager, self.errors, years)
        return loop.run(drawn.start, self._f_scale(own, drawn))

    def _manager(self, belief: Assessment, procedure: Values, gives_f: bool) -> Manager:
        """One serves all the scenarios of a belief."""
        if (key := (belief, str(procedure), gives_f)) not in self._managers:
            self._managers[key] = Manager(belief, procedure, self.history, gives_f)
        return self._managers[key]

    def _f_scale(self, own: Assessment, drawn: Assessment) -> Any:
        """Two readings of the starting F are the same days at sea, which advice moves alike."""
        belief = self.belief or own
        starts = [each.model.get("start", {}) for each in (drawn, belief)]
        stated = [start.get("f", start.get("f_over_target")) for start in starts]
        is_other = belief.model != own.model and all(f is not None for f in stated)
        if (is_other or np.ndim(stated[0])) and belief.start_f.all():
            return drawn.start_f / belief.start_f
        return 1.0


def _checked(model: Values) -> Values:
    require_stated(model, MODEL_KEYS)
    biology = model.get("biology", {})
    if "growth" in biology and "length_bins" not in biology:
        return overridden(model, {"biology": {"length_bins": default_bins(biology["growth"])}})
    return model


def _check_cell(model: Values, scenario: Values, procedure: Values) -> None:
    estimator = procedure.get("estimator", {}).get("kind", "none")
    if estimator not in ("none", "perfect", "shortcut"):
        raise NotCovered(f"the estimator {estimator}")
    if procedure["rule"]["kind"] not in RULES:
        raise NotCovered(f"the rule {procedure['rule']['kind']}")
    require_stated(procedure, PROCEDURE_KEYS)
    require_stated(scenario, MODEL_KEYS)
    if scenario.get("biology", {}).keys() & {"ages", "growth"}:
        raise NotCovered("a scenario with other ages or growth")
    if "exponent" in scenario.get("observation", {}).get("cpue", {}):
        raise NotCovered("a scenario that bends CPUE about its target")
    if procedure.get("allocation", {}).keys() - model["fleets"].keys():
        raise NotCovered("an allocation to a fleet that only a scenario has")
