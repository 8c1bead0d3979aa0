"""The industrial pomada grid as a well-vectorised NumPy loop: the yardstick for speed and numbers.

It shares no code with the package. All replicates move at once, ages lie along the first axis,
each exponential is taken once, and random numbers are drawn once for the whole grid.
"""

import tomllib
from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

ROOT = Path(__file__).resolve().parents[1]
RULES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "ramp": lambda x: np.minimum(1, x),
    "linear": lambda x: x,
    "constant": np.ones_like,
    "power": np.sqrt,
}
NAMES = ("ssb", "recruits", "f", "catch", "cpue", "mean_length", "estimate", "advice")


def read(name: str) -> dict:
    return tomllib.loads((ROOT / name).read_text(encoding="utf-8"))


class PlainPomada:
    def __init__(self) -> None:
        self.om = om = read("operating_models/pomada-industrial.toml")
        self.shortcut = read("procedures/pomada-shortcut.toml")["estimator"]
        biology, self.fleet = om["biology"], om["fleets"]["industrial"]
        growth, bins, maturity = biology["growth"], biology["length_bins"], biology["maturity"]
        self.m, self.spawning_time = biology["natural_mortality"], biology["spawning_time"]
        decay = np.exp(-growth["k"] * np.arange(biology["ages"]))
        length = growth["l_inf"] - (growth["l_inf"] - growth["recruit_length"]) * decay
        mid = np.arange(bins["first"], bins["last"] + 1e-9, bins["width"])
        edges = np.append(mid - bins["width"] / 2, mid[-1] + bins["width"] / 2)
        key = np.diff(ndtr((edges - length[:, None]) / (growth["cv"] * length[:, None])))
        key /= key.sum(axis=1, keepdims=True)
        weight = np.exp(biology["weight"]["log_a"]) * mid ** biology["weight"]["b"]
        mature = 1 / (1 + 19 ** ((maturity["l50"] - mid) / (maturity["l95"] - maturity["l50"])))
        self.weight, self.spawning, self.length = key @ weight, key @ (weight * mature), key @ mid
        gear = self.fleet["selectivity"]
        self.selectivity = np.exp(-0.5 * (np.minimum(length - gear["peak"], 0) / gear["left"]) ** 2)
        self.b0, target = om["recruitment"]["unfished_ssb"], om["reference"]["target"]
        unfished = self.per_recruit(0)[1]
        self.r0, self.b_target = self.b0 / unfished, target * self.b0
        self.f_target = brentq(
            lambda f: self.per_recruit(f)[1] / unfished - target, 0, 9, xtol=1e-15
        )

    def per_recruit(self, f: float) -> tuple[np.ndarray, float]:
        z = self.m + f * self.selectivity
        numbers = np.append(1, np.exp(-np.cumsum(z[:-1])))
        numbers[-1] /= 1 - np.exp(-z[-1])
        return numbers, (numbers * np.exp(-self.spawning_time * z)) @ self.spawning

    def errors(self, normal: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Lognormal (step, replicate) factors from standard normal draws."""
        recruitment, cpue = self.om["recruitment"], self.om["observation"]["cpue"]
        season = np.arange(len(normal["cpue"]))[:, None] % 4
        sigma, pattern = recruitment["sigma"], np.array(self.fleet["seasonal"])
        log_recruits = np.array(recruitment["seasonal"])[season] - sigma**2 / 2
        log_effort = self.fleet["implementation_sigma"] * normal["implementation"]
        return {
            "recruitment": np.exp(log_recruits + sigma * normal["recruitment"]),
            "implementation": (pattern / pattern.mean())[season] * np.exp(log_effort),
            "estimate": np.exp(
                self.shortcut["intercept"] + self.shortcut["sigma"] * normal["estimate"]
            ),
            "cpue": cpue["catchability"] * np.exp(cpue["sigma"] * normal["cpue"]),
        }

    def cell(
        self, scenario: str, rule: str, errors: dict[str, np.ndarray]
    ) -> dict[str, np.ndarray]:
        steps, replicates = errors["cpue"].shape
        truth = self.om["recruitment"] | self.om["scenarios"][scenario].get("recruitment", {})
        h = truth["steepness"]
        alpha = truth.get("productivity", 1) * 4 * h * self.r0 / (5 * h - 1)
        beta = self.b0 * (1 - h) / (5 * h - 1)
        advice = np.full(replicates, self.om["start"]["f_over_target"] * self.f_target)
        numbers, ssb = self.per_recruit(advice[0])
        scale = self.om["start"]["b_over_target"] * self.b_target / ssb
        numbers = np.repeat(numbers[:, None] * scale, replicates, axis=1)
        out = {name: np.empty((steps, replicates)) for name in NAMES}
        status = np.full(replicates, np.nan)
        for step in range(steps):
            if step and step % 4 == 0:
                year = slice(step - 4, step)
                seen = out["ssb"][year] ** self.shortcut["slope"] * errors["estimate"][year]
                status = seen.mean(axis=0) / self.b_target
                advice = self.f_target * RULES[rule](status)
            if step:
                last = out["ssb"][step - 1]
                numbers[0] = alpha * last / (beta + last) * errors["recruitment"][step]
            out["f"][step] = f = advice * errors["implementation"][step]
            fishing = self.selectivity[:, None] * f
            z = fishing + self.m
            half = np.exp(-0.5 * z)
            midway = numbers * half
            survivors = midway * half
            caught = (numbers - survivors) * fishing / z
            out["ssb"][step] = self.spawning @ (numbers * np.exp(-self.spawning_time * z))
            out["catch"][step] = self.weight @ caught
            out["mean_length"][step] = self.length @ caught / caught.sum(axis=0)
            out["cpue"][step] = (self.selectivity * self.weight) @ midway * errors["cpue"][step]
            out["recruits"][step], out["estimate"][step], out["advice"][step] = (
                numbers[0],
                status,
                advice,
            )
            numbers[1:] = survivors[:-1]
            numbers[-1] += survivors[-1]
        return out


def run_grid(replicates: int, steps: int = 20) -> list[dict[str, np.ndarray]]:
    model, generator = PlainPomada(), np.random.default_rng(1)
    purposes = ("recruitment", "implementation", "estimate", "cpue")
    errors = model.errors({p: generator.standard_normal((steps, replicates)) for p in purposes})
    return [
        model.cell(scenario, rule, errors) for scenario in model.om["scenarios"] for rule in RULES
    ]
