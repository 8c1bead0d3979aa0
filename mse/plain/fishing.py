"""From advice to each fleet's F, and one step of a fished stock: the true one, or a forecast."""

from typing import Any, NamedTuple

import numpy as np

from mse.plain.arrays import TINY, over_ages, over_fleets, proportions, rows
from mse.plain.schedules import Schedules, baranov
from mse.plain.stocks import Assessment, State, Stock
from mse.plain.values import Values


class Advice(NamedTuple):
    #: An F for each step under effort control, or a year's catch under catch control.
    amount: np.ndarray
    #: The F behind that amount.
    f: np.ndarray
    #: Each fleet's (season, replicate) share of a catch limit. Other fleets follow the F.
    shares: dict[str, np.ndarray]


def solve_f(
    s: Schedules,
    counted: np.ndarray,
    numbers: np.ndarray,
    f: np.ndarray,
    limits: dict[int, np.ndarray],
    max_f: float,
) -> np.ndarray:
    """The F of every fleet, such that those in `limits` take them. The others keep their `f`.

    Baranov's catch is F·V(F), so F = limit/V(F). Each round shares the F among the fleets in
    that way, and takes Newton's step for their total. At `max_f`, all fall short alike.
    """
    fleets, limit = list(limits), rows(limits.values())
    f = f.copy()
    f[fleets] = 0
    other_z = s.m + s.f_at_age(f) if f.any() else s.m
    counted, deaths = counted[fleets], s.deaths[fleets]
    pairs = counted[:, None] * deaths
    halfway = over_ages(counted, numbers) * np.exp(-0.5 * other_z[-1])
    wanted = limit / (halfway + TINY)  # Pope's approximation is the first guess
    total = np.minimum(wanted.sum(axis=0), max_f)
    own = proportions(wanted) * total
    # With one fleet the error is squared in each round, so a small step leaves far less.
    tolerance = 1e-5 if len(fleets) == 1 else 1e-11
    for _ in range(2000):
        z = other_z + over_fleets(deaths, own)
        survival, exposed = baranov(z)
        met = np.multiply(numbers, exposed, out=exposed)
        v = over_ages(counted, met) + TINY
        jacobian = over_ages(pairs, (numbers * survival - met) / z)  # of each V, by each F
        wanted = limit / v
        whole = wanted.sum(axis=0)
        share = wanted / (whole + 1e-300)
        slope = np.einsum("ir,ijr,jr->r", wanted / v, jacobian, share) + 1
        step = (whole - total) / np.maximum(slope, 1e-3)
        total = np.minimum(np.maximum(total + step, 0.25 * np.minimum(total, whole)), max_f)
        last, own = own, share * total
        if (np.abs(own - last) <= tolerance * own).all():
            return rows(own[fleets.index(i)] if i in limits else f[i] for i in range(len(f)))
    raise ArithmeticError("The search for the F that takes a catch limit did not converge.")


def closed(effort: np.ndarray, closure: Values | None) -> np.ndarray:
    if closure is None:
        return effort
    left = effort * (1 - rows(closure["closed"]))
    moved = closure.get("effort") == "moved"
    return proportions(left, 0.0) * effort.sum(axis=0) if moved else left


class Fishery:
    """A stock and its fleets under a procedure. If the stock has no errors, it is a forecast."""

    def __init__(self, stock: Stock, assessed: Assessment, procedure: Values) -> None:
        self.stock, self.procedure, self.start_f = stock, procedure, assessed.start_f
        self.fleets: dict[str, Values] = stock.model["fleets"]
        self.follows = {name: own.get("follows_advice", True) for name, own in self.fleets.items()}
        #: Each fleet's share of F, and its (season, replicate) effort, of mean 1 before closures.
        self.share, self.seasonal = {}, {}
        for name, fleet in self.fleets.items():
            effort = rows(fleet.get("seasonal", [1] * stock.seasons))
            effort = closed(effort / effort.mean(axis=0), fleet.get("closure"))
            closure = procedure.get("closure") if self.follows[name] else None
            self.seasonal[name] = closed(effort, closure)
            self.share[name] = fleet.get("share", assessed.equal_share) / assessed.whole_share

    def counted(self, s: Schedules) -> np.ndarray:
        """The weight that a catch limit counts, for each fish that a unit of F meets."""
        return s.landed + s.discarded if self.procedure.get("limit_counts") == "dead" else s.landed

    def f(self, numbers: np.ndarray, step: int, advice: Advice | None) -> np.ndarray:
        """Each fleet's F. With no advice yet, all keep their starting F."""
        errors, season, f, limits = self.stock.errors, step % self.stock.seasons, [], {}
        for i, (name, fleet) in enumerate(self.fleets.items()):
            factor: Any = 1.0
            if errors and "implementation_sigma" in fleet:
                factor = errors(f"implementation:{name}", fleet["implementation_sigma"])[step]
            level, effort = self.start_f, self.seasonal[name][season]
            if advice and self.follows[name]:
                level, factor = advice.f, factor * (1 + fleet.get("overshoot", 0) * bool(errors))
                if name in advice.shares:
                    limits[i] = (
                        advice.amount * (advice.shares[name][season] * (effort > 0)) * factor
                    )
            f.append(level * (self.share[name] * effort) * factor)
        if not limits:
            return rows(f)
        s = self.stock.in_step(step)
        return solve_f(s, self.counted(s), numbers, rows(f), limits, self.procedure.get("max_f", 3))

    def fish(self, state: State, step: int, advice: Advice | None) -> Values:
        """What happens in a step. A fleet's catch at age is its F·selectivity times `met`."""
        s, numbers = self.stock.in_step(step), self.stock.with_recruits(state, step)
        f = self.f(numbers, step, advice)
        f_at_age = s.f_at_age(f)
        survival, exposed = baranov(s.m + f_at_age)
        ssb, met = self.stock.ssb(s, numbers, f_at_age), numbers * exposed
        return {"ssb": ssb, "f": f, "numbers": numbers, "met": met, "survival": survival}

    def step(self, state: State, step: int, advice: Advice | None) -> tuple[State, Values]:
        """The stock as the next step starts, and what happened in this one."""
        outcome = self.fish(state, step, advice)
        survivors = self.stock.survivors(outcome["numbers"], outcome["survival"], step)
        return State(survivors, [*state.ssb, outcome["ssb"]][-self.stock.lag - 1 :]), outcome

    def catch(self, state: State, start: int, advice: Advice | None) -> np.ndarray:
        """The (fleet, season, replicate) catch of the year from `start`, as a limit counts it."""
        last, year = start + self.stock.seasons - 1, []
        for step in range(start, last):
            state, outcome = self.step(state, step, advice)
            year.append(outcome)
        year.append(self.fish(state, last, advice))
        counted = self.counted(self.stock.in_step(start))
        return rows(each["f"] * over_ages(counted, each["met"]) for each in year).swapaxes(0, 1)
