"""The age-structured and the production stock: a step, the equilibrium, reference points."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mse.plain.arrays import TINY, Errors, first_f, over_ages, rows
from mse.plain.schedules import Schedules, baranov, changed, row_in_force, schedules
from mse.plain.values import Values


class State(NamedTuple):
    """A stock as a step starts. A production stock's biomass is its only age class."""

    numbers: np.ndarray
    #: The SSB of the steps before, oldest first.
    ssb: list[np.ndarray]
    #: Whether `numbers` has this step's recruits already.
    recruited: bool = False

    def times(self, factor: Any) -> "State":
        return State(self.numbers * factor, [ssb * factor for ssb in self.ssb], self.recruited)


class Equilibrium(NamedTuple):
    ssb: np.ndarray
    spr: np.ndarray
    landings_per_ssb: np.ndarray
    numbers_per_ssb: np.ndarray


class Stock:
    """What both models share. Without `errors`, a stock follows its expected path."""

    benchmark: Schedules
    lag = 0

    def __init__(self, model: Values, errors: Errors | None) -> None:
        self.model, self.errors = model, errors
        self.seasons, self.name = model.get("steps_per_year", 1), model.get("stock", "")
        self._years: dict[int, Schedules] = {}

    def year(self, step: int) -> int:
        return self.model.get("first_year", 1) + step // self.seasons

    def in_step(self, step: int) -> Schedules:
        """The schedules in force, with their random variation if the stock has errors."""
        if self.year(step) not in self._years:
            self._years[self.year(step)] = self._schedules(step, self.errors)
        return self._years[self.year(step)]

    def expected(self, step: int) -> Schedules:
        return self._schedules(step, None)

    def _schedules(self, step: int, errors: Errors | None) -> Schedules:
        return self.benchmark

    def ssb(self, s: Schedules, numbers: np.ndarray, f_at_age: Any) -> np.ndarray:
        return numbers[0]

    def with_recruits(self, state: State, step: int) -> np.ndarray:
        return state.numbers

    def survivors(self, numbers: np.ndarray, survival: np.ndarray, step: int) -> np.ndarray:
        raise NotImplementedError

    def equilibrium(self, s: Schedules, f: np.ndarray) -> Equilibrium:
        """Under a (fleet, replicate) F, with productivity 1 and no seasons, closures or noise."""
        raise NotImplementedError


class AgeStock(Stock):
    def __init__(self, model: Values, measures: Values, errors: Errors | None, r0: Any) -> None:
        super().__init__(model, errors)
        self.curve, self._measures = model["recruitment"], measures
        self.benchmark, self.lag = schedules(model, measures), self.curve.get("lag", 0)
        m_before = model["biology"].get("spawning_time", 0)
        times = m_before, model["biology"].get("f_before_spawning", m_before)
        self._m_before, self._f_before = (time if np.any(time) else None for time in times)
        self.phi0 = self.per_recruit(self.benchmark, 0.0)[1]
        self.r0 = self.curve.get("unfished_recruits") if r0 is None else r0
        if self.r0 is None:
            self.r0 = self.curve["unfished_ssb"] / self.phi0
        self.b0 = self.r0 * self.phi0

    def _schedules(self, step: int, errors: Errors | None) -> Schedules:
        row = row_in_force(self.model, self.year(step))
        s = self.benchmark if row is None else schedules(self.model, self._measures, row)
        return changed(s, self.model, self.year(step), errors)

    def ssb(self, s: Schedules, numbers: np.ndarray, f_at_age: Any) -> np.ndarray:
        """Σ N·e^(−time·Z)·spawning weight, where M and F may have their own times."""
        if self._f_before is not None:
            numbers = numbers * np.exp(-self._f_before * f_at_age)
        if self._m_before is None:
            return over_ages(s.spawning_weight, numbers)
        return over_ages(s.spawning_weight * np.exp(-self._m_before * s.m), numbers)

    def recruits(self, ssb: np.ndarray) -> np.ndarray:
        h, r0, b0 = self.curve.get("steepness", 1), self.r0, self.b0
        match self.curve.get("curve"):
            case "constant":
                return r0 + 0 * ssb
            case "segmented":
                return r0 * np.minimum(1, ssb / self.curve["breakpoint"])
            case "ricker":
                return r0 * ssb / b0 * (5 * h) ** (1.25 * (1 - ssb / b0))
        return 4 * h * r0 * ssb / (b0 * (1 - h) + (5 * h - 1) * ssb + 1e-300)

    def lasting_recruits(self, phi: np.ndarray) -> np.ndarray:
        """The R that solves R = recruits(R·φ), where φ is SSB per recruit."""
        h, r0, spr = self.curve.get("steepness", 1), self.r0, np.maximum(phi / self.phi0, TINY)
        match self.curve.get("curve"):
            case "segmented":
                return r0 * (r0 * phi >= self.curve["breakpoint"])
            case "ricker":
                return np.maximum(r0 / spr * (1 + np.log(spr) / (1.25 * np.log(5 * h))), 0)
        return np.maximum(r0 * (4 * h - (1 - h) / spr) / (5 * h - 1), 0)

    def recruitment_factor(self, step: int) -> Any:
        """Productivity times the season's factor, times an error of mean 1."""
        curve, season = self.curve, step % self.seasons
        factor = curve.get("productivity", 1)
        for shift in sorted(curve.get("shifts", []), key=lambda shift: shift["year"]):
            factor = shift["productivity"] if shift["year"] <= self.year(step) else factor
        if "shares" in curve:
            factor = factor * self.seasons * curve["shares"][season] / sum(curve["shares"])
        if "seasonal" in curve:
            factor = factor * np.exp(curve["seasonal"][season])
        if self.errors:
            factor = factor * self.errors.of_mean_one(f"recruitment:{self.name}", curve, step)
        return factor

    def with_recruits(self, state: State, step: int) -> np.ndarray:
        if state.recruited:
            return state.numbers
        ssb = state.ssb[-self.lag - 1 :][0]
        if self.curve.get("same_step"):
            ssb = self.ssb(self.in_step(step), state.numbers, 0.0)
        recruits = self.recruits(ssb) * self.recruitment_factor(step)
        older = state.numbers[1:]
        numbers = np.empty((len(older) + 1, max(older.shape[1], len(recruits))))
        numbers[0], numbers[1:] = recruits, older
        return numbers

    def survivors(self, numbers: np.ndarray, survival: np.ndarray, step: int) -> np.ndarray:
        older = np.empty(np.broadcast_shapes(numbers.shape, survival.shape))
        older[0] = 0
        np.multiply(numbers[:-1], survival[:-1], out=older[1:])
        older[-1] += numbers[-1] * survival[-1]
        return older

    def per_recruit(self, s: Schedules, f_at_age: Any) -> tuple[np.ndarray, np.ndarray]:
        """Survivorship to each age, with its plus group, and SSB per recruit."""
        z = s.m + f_at_age
        survivorship = np.exp(z - np.cumsum(z, axis=0))
        survivorship[-1] /= 1 - np.exp(-z[-1])
        return survivorship, self.ssb(s, survivorship, f_at_age)

    def equilibrium(self, s: Schedules, f: np.ndarray) -> Equilibrium:
        f_at_age = s.f_at_age(f)
        survivorship, phi = self.per_recruit(s, f_at_age)
        per_ssb = survivorship / np.maximum(phi, TINY)
        landings = (f * over_ages(s.landed, per_ssb * baranov(s.m + f_at_age)[1])).sum(axis=0)
        return Equilibrium(self.lasting_recruits(phi) * phi, phi / self.phi0, landings, per_ssb)


class ProductionStock(Stock):
    """Pella–Tomlinson: B′ = (B + r·B·(1 − (B/K)^(p − 1)) − C)·error, with C = B·(1 − e^−F)."""

    def __init__(self, model: Values, errors: Errors | None) -> None:
        super().__init__(model, errors)
        self.curve, one = model["production"], np.ones((len(model["fleets"]), 1, 1))
        self.r, self.k, self.p = self.curve["r"], self.curve["k"], self.curve.get("p", 2.0)

        # Baranov's catch is B·(1 − e^−F) where M is as good as zero.
        self.benchmark = Schedules(TINY * one[0], one[0], one[0], *[one] * 6)

    def survivors(self, numbers: np.ndarray, survival: np.ndarray, step: int) -> np.ndarray:
        x, p = np.maximum(numbers / self.k, TINY), self.p
        growth = np.where(p == 1, -np.log(x), np.sign(p - 1) * (1 - x ** (p - 1)))
        left = numbers * (survival + self.curve.get("productivity", 1) * self.r * growth)
        if self.errors:
            left = left * self.errors.of_mean_one(f"production:{self.name}", self.curve, step)
        return np.maximum(left, 0)

    def equilibrium(self, s: Schedules, f: np.ndarray) -> Equilibrium:
        harvest, p = 1 - np.exp(-f.sum(axis=0)), self.p
        base = np.maximum(1 - np.sign(p - 1) * harvest / self.r, 0)
        x = np.where(p == 1, np.exp(-harvest / self.r), base ** (1 / np.where(p == 1, 1, p - 1)))
        return Equilibrium(self.k * x, x, harvest, np.ones((1, 1)))


def stock_of(
    model: Values, measures: Values, errors: Errors | None = None, r0: Any = None
) -> Stock:
    if "production" in model:
        return ProductionStock(model, errors)
    return AgeStock(model, measures, errors, r0)


def f_at_spr(stock: Stock, shares: np.ndarray, spr: float) -> np.ndarray:
    return first_f(lambda f: stock.equilibrium(stock.benchmark, shares * f).spr <= spr, 100.0)


class Assessment:
    """A model with no scenario: its reference points, and its stock as the projection starts."""

    def __init__(self, model: Values) -> None:
        self.model, self.stock = model, stock_of(model, {})
        fleets = model["fleets"].values()
        self.equal_share = 1 / len(fleets)
        stated = rows(fleet.get("share", self.equal_share) for fleet in fleets)
        self.whole_share, self.shares = stated.sum(axis=0), stated / stated.sum(axis=0)

    def at(self, f: Any) -> Equilibrium:
        return self.stock.equilibrium(self.stock.benchmark, self.shares * f)

    def landings(self, f: np.ndarray) -> np.ndarray:
        settled = self.at(f)
        return settled.ssb * settled.landings_per_ssb

    @cached_property
    def points(self) -> dict[str, np.ndarray]:
        wanted, b0 = self.model.get("reference", {}), self.at(0.0).ssb
        basis, target, limit = (
            wanted.get("basis"),
            wanted.get("target", 0.4),
            wanted.get("limit", 0.2),
        )
        b_limit = limit * b0
        if basis == "stated":
            f, b_target, b_limit = rows(wanted[key] for key in ("f_target", "b_target", "b_limit"))
        elif basis == "msy":
            f = first_f(lambda f: self.landings(1.00001 * f) <= self.landings(0.99999 * f), 100.0)
        elif basis == "spr":
            assert isinstance(self.stock, AgeStock)
            f, phi = f_at_spr(self.stock, self.shares, target), limit * self.stock.phi0
            b_limit = self.stock.lasting_recruits(phi) * phi
        else:
            f = first_f(lambda f: self.at(f).ssb <= target * b0, 100.0)
        settled = self.at(f)
        return {
            "b0": b0,
            "b_target": b_target if basis == "stated" else settled.ssb,
            "b_limit": b_limit,
            "f_target": f,
            "catch_target": settled.landings_per_ssb * np.maximum(settled.ssb, b_limit),
        }

    @cached_property
    def start_f(self) -> np.ndarray:
        start = self.model.get("start", {})
        if "f" in start:
            return np.atleast_1d(start["f"])
        return start.get("f_over_target", 1) * self.points["f_target"]

    @cached_property
    def start(self) -> State:
        """Unless numbers are stated, the ages are those of an equilibrium in the year before."""
        start, stock, f = self.model.get("start", {}), self.stock, self.shares * self.start_f
        settled, first = stock.equilibrium(stock.in_step(-1), f), stock.in_step(0)
        ssb = np.atleast_1d(start.get("biomass", settled.ssb))
        numbers = settled.numbers_per_ssb * ssb
        if "numbers" in start:
            numbers = rows(start["numbers"])
            ssb = stock.ssb(first, numbers, first.f_at_age(f))
        if "b_over_target" in start:
            ssb, numbers = start["b_over_target"] * self.points["b_target"], settled.numbers_per_ssb
            numbers = numbers * ssb / stock.ssb(first, numbers, first.f_at_age(f))
        if "numbers" not in start and "shares" in self.model.get("recruitment", {}):
            numbers = numbers * self._cohort_strength(len(numbers), f)
        if "previous_ssb" in start:
            return State(numbers, list(rows(start["previous_ssb"])), recruited=False)
        return State(numbers, [ssb] * (stock.lag + 1), recruited=True)

    def _cohort_strength(self, ages: int, f: np.ndarray) -> np.ndarray:
        """A fish of age a came a steps ago. The plus group is a mean over its own ages."""
        shares, past = rows(self.model["recruitment"]["shares"]), self.stock.in_step(-1)
        seasons = len(shares)
        strength = (shares / shares.mean(axis=0))[-np.arange(ages + seasons - 1) % seasons]
        alive = np.exp(-np.arange(seasons)[:, None] * (past.m + past.f_at_age(f))[-1])
        plus_group = (alive * strength[ages - 1 :]).sum(axis=0) / alive.sum(axis=0)
        return rows([*strength[: ages - 1], plus_group])
