from dataclasses import dataclass

import numpy as np
import pytest

jax = pytest.importorskip("jax")

from mse.assessment.fitting import compiled  # noqa: E402
from mse.assessment.fitting.optimiser import in_phases  # noqa: E402
from mse.assessment.fitting.problem import Parameter, Problem  # noqa: E402
from mse.assessment.fitting.solution import solve  # noqa: E402

TRACED = []


@dataclass(frozen=True)
class Wells:
    """With a tilt t, the optima are the outer roots of 4x³ − 4x + t."""

    depth: float = 1.0

    def objective(self, p, data):
        TRACED.append(self)
        return self.depth * ((p["x"] ** 2 - 1) ** 2 + data["tilt"] * p["x"])

    def report(self, p, data):
        return {"biomass": jax.numpy.exp(p["x"])[None]}


def wells(tilt=0.3, depth=1.0):
    return Problem(Wells(depth), {"tilt": tilt}, {"x": Parameter(0.3)})


def fitted(problem, seed=1):
    options = {"seed": seed, "diagnostics": True, "draws": None, "sampler": "laplace"}
    solution = solve(problem, in_phases(problem), (), options)
    return solution, solution.to_fit("wells", "", {}, {})


def test_scattered_starts_keep_the_best_optimum_and_say_that_they_disagree():
    best, _, other = np.sort(np.roots([4, 0, -4, 0.3]))
    assert in_phases(wells()).x == pytest.approx(other, abs=1e-4)
    solution, fit = fitted(wells())
    assert solution.optimum.x == pytest.approx(best, abs=1e-4)
    worse = fit.summary["starts"] - fit.summary["starts_at_best"]
    assert f"The starts disagree: {worse} of 11" in fit.warnings[0]
    assert f"biomass {np.exp(other - best):.2f} to" in fit.warnings[0]
    same, different = (fitted(wells(), seed)[1].tables["starts"] for seed in (1, 2))
    assert fit.tables["starts"].equals(same) and not same.equals(different)


def test_starts_that_agree_say_nothing():
    fit = fitted(wells(tilt=3.0))[1]
    assert fit.summary["starts_at_best"] == 11 and not fit.warnings


@pytest.fixture
def later(tmp_path, monkeypatch):
    """Evaluates the model as a later command would, and tells whether it had to be traced."""
    monkeypatch.setattr(compiled, "folder", lambda: tmp_path / "cache")

    def traced(tilt=0.3, depth=1.0):
        monkeypatch.setattr(compiled, "_loaded", {})
        TRACED.clear()
        value, gradient = wells(tilt, depth).evaluate(np.array([2.0]))
        assert (value, *gradient) == pytest.approx((depth * (9 + 2 * tilt), depth * (24 + tilt)))
        return bool(TRACED)

    return traced


def test_a_later_command_traces_only_another_model(later):
    assert [later(), later(), later(tilt=0.5), later(depth=2.0)] == [True, False, False, True]


@pytest.mark.parametrize("damage", [lambda b: b"", lambda b: b[:-9], lambda b: b[:-99] + b[-98:]])
def test_a_damaged_cache_costs_one_compilation(later, tmp_path, damage):
    later()
    (path,) = (tmp_path / "cache").iterdir()
    path.write_bytes(damage(path.read_bytes()))
    assert [later(), later()] == [True, False]


def test_an_unwritable_cache_costs_only_compilations(later, tmp_path):
    (tmp_path / "cache").write_text("a file is in the way", encoding="utf-8")
    assert [later(), later()] == [True, True]
