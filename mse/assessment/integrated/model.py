"""The integrated model's equations in JAX. Parameters other than τ are logarithms.

Steps that are not `active` lie beyond the data: they pad a series that will grow, or are peeled
off for a retrospective, and change nothing before them.
"""

from dataclasses import dataclass
from typing import Any

from mse.assessment.fitting.backend import jax, jnp
from mse.assessment.fitting.problem import Tree
from mse.assessment.integrated.settings import of


def _survivorship(z: Any) -> Any:
    """Numbers per recruit at equilibrium under Z at age."""
    numbers = jnp.exp(-(jnp.cumsum(z) - z))
    return numbers.at[-1].divide(-jnp.expm1(-z[-1]))


def _double_normal(length: Any, peak: Any, left: Any, right: Any) -> Any:
    """(block, age)."""
    gap = length - peak[:, None]
    return jnp.exp(-0.5 * (gap / jnp.where(gap < 0, left[:, None], right[:, None])) ** 2)


def _at_length(at_age: Any, samples: str, s: Tree, data: Tree) -> Any:
    """(step, bin) proportions, in the classes that a gear's samples tell apart."""
    lumping = data.get(f"lumping_of_{samples}")
    if samples == "lengths" and "kept" in data:
        kept = at_age @ s["key"] * data["kept"]
        kept = kept if lumping is None else kept @ lumping
        return kept / kept.sum(axis=1, keepdims=True)
    key = s["key"] if lumping is None else s["key"] @ lumping
    return at_age / at_age.sum(axis=1, keepdims=True) @ key


def _fates(key: Any, data: Tree) -> Tree:
    """For each fish that a gear meets: the share that dies, and the weights landed and reported."""
    weight = key @ data["weight"]
    if "kept" not in data:
        return {"dying": 1.0, "landed": weight, "reported": weight}
    kept, landed = data["kept"] @ key.T, (data["kept"] * data["weight"]) @ key.T
    return {
        "dying": kept + (1 - kept) * data["discard_mortality"],
        "landed": landed,
        "reported": landed + (weight - landed) * data["counted_discards"],
    }


def _weighed(numbers: Any, weight: Any) -> Any:
    """Each step's biomass, at weights by age or by (step, age)."""
    return numbers @ weight if weight.ndim == 1 else (numbers * weight).sum(axis=1)


def _centred(values: Any, active: Any) -> Any:
    return (values - (values * active).sum() / active.sum()) * active


@dataclass(frozen=True)
class Integrated:
    ages: int
    lag: int
    #: The parameter that a covariate acts on, if any.
    acts_on: str | None
    fleets: tuple[str, ...]

    def _each(self, *names: str) -> list[str]:
        return [of(name, fleet) for fleet in self.fleets for name in names]

    @property
    def _indices(self) -> list[str]:
        return [*self._each("catch", "cpue"), "survey"]

    @property
    def _compositions(self) -> list[str]:
        return [*self._each("lengths"), "survey_lengths"]

    def _effect(self, name: str, p: Tree, data: Tree) -> Any:
        """The covariate's factor on a parameter, by step."""
        return jnp.exp(p["tau"] * data["covariate"]) if self.acts_on == name else jnp.ones(1)

    def _schedules(self, p: Tree, data: Tree) -> Tree:
        v = {name: jnp.exp(value) for name, value in p.items()}
        decay = jnp.exp(-v["k"] * jnp.arange(self.ages))
        length = v["l_inf"] - (v["l_inf"] - v["recruit_length"]) * decay
        deviate = (data["edges"] - length[:, None]) / (v["a0"] + v["cv"] * length[:, None])
        key = jnp.diff(0.5 * jax.lax.erfc(-deviate / jnp.sqrt(2.0)), axis=1) + 1e-100
        key = key / key.sum(axis=1, keepdims=True)
        survey = _double_normal(length, v["survey_peak"], v["survey_left"], v["survey_right"])
        m = v["natural_mortality"] * self._effect("natural_mortality", p, data)[:, None]
        selectivity = {}
        for fleet in self.fleets:
            shape = (v[of(name, fleet)] for name in ("peak", "left", "right"))
            selectivity[fleet] = _double_normal(length, *shape)[data[of("selectivity", fleet)]]
            if "gear_factor" in data:
                known = selectivity[fleet] * data["gear_factor"] + data["gear_remainder"]
                selectivity[fleet] = known
        spawning, fates = key @ data["spawning_weight"], _fates(key, data)
        unfished = jnp.full(self.ages, v["natural_mortality"])
        fishing = {fleet: v[of("f", fleet)][:, None] * selectivity[fleet] for fleet in self.fleets}
        return v | {
            "key": key,
            "weight": key @ data["weight"],
            "spawning": spawning,
            "selectivity": selectivity,
            "survey_selectivity": survey[data["survey_selectivity"]],
            "fishing": fishing,
            **fates,
            "m": m,
            "z": m + sum(fishing.values()) * fates["dying"],
            "b0": v["r0"] * self._ssb_per_recruit(unfished, spawning, data),
            "deviations": _centred(p["deviations"], data["active"]),
        }

    @staticmethod
    def _ssb_per_recruit(z: Any, spawning: Any, data: Tree) -> Any:
        return (_survivorship(z) * jnp.exp(-data["spawning_time"] * z)) @ spawning

    def _numbers(self, s: Tree, z: Any, data: Tree, recruits: Any = None) -> tuple[Any, Any]:
        """(step, age) numbers and SSB. Recruits follow the curve unless they are given."""
        h, r0, b0 = s["steepness"], s["r0"], s["b0"]
        alpha, beta = 4 * h * r0 / (5 * h - 1), b0 * (1 - h) / (5 * h - 1)
        spawning = jnp.exp(-data["spawning_time"] * z) * s["spawning"]

        def advance(carry: Any, now: Any) -> Any:
            (numbers, history), (survival, spawning, factor) = carry, now
            curve = alpha * history[0] / (beta + history[0]) if recruits is None else 1.0
            numbers = jnp.concatenate([(curve * factor)[None], numbers])
            ssb, left = numbers @ spawning, numbers * survival
            older = jnp.concatenate([left[:-2], left[-2:-1] + left[-1:]])
            return (older, jnp.concatenate([history[1:], ssb[None]])), (numbers, ssb)

        # Before there is an SSB to go by, B0 makes the expected recruitment R0.
        first = r0 * jnp.exp(s["deviations"][0]) * _survivorship(z[0])
        factors = jnp.exp(s["deviations"]) if recruits is None else recruits
        start = first[1:], jnp.full(self.lag + 1, b0)
        return jax.lax.scan(advance, start, (jnp.exp(-z), spawning, factors))[1]

    def _predict(self, p: Tree, data: Tree) -> Tree:
        s = self._schedules(p, data)
        numbers, ssb = self._numbers(s, s["z"], data)
        met = numbers * s["survey_selectivity"] * jnp.exp(-data["survey_time"] * s["z"])
        s |= {
            "numbers": numbers,
            "ssb": ssb,
            "survey": s["survey_q"] * (met @ s["weight"]),
            "survey_lengths": _at_length(met, "survey_lengths", s, data),
        }
        for fleet in self.fleets:
            s |= self._fleet(fleet, p, data, s)
        return s

    def _fleet(self, fleet: str, p: Tree, data: Tree, s: Tree) -> Tree:
        """A fleet's catch, index and lengths."""
        numbers, z, lengths = s["numbers"], s["z"], of("lengths", fleet)
        caught = numbers * s["fishing"][fleet] / z * -jnp.expm1(-z)
        met = numbers * s["selectivity"][fleet] * jnp.exp(-data["cpue_time"] * z)
        vulnerable = _weighed(met, s["landed"])
        q = s[of("q", fleet)][data[of("catchability", fleet)]]
        q *= self._effect("catchability", p, data)
        return {
            of("catch", fleet): _weighed(caught, s["reported"]),
            of("cpue", fleet): q * vulnerable ** s[of("cpue_exponent", fleet)],
            lengths: _at_length(caught, lengths, s, data),
        }

    def _terms(self, p: Tree, data: Tree, s: Tree) -> Tree:
        terms = {}
        for name in self._indices:
            residuals = (data[f"log_{name}"] - jnp.log(s[name])) * data[f"weight_of_{name}"]
            terms[name] = 0.5 * (residuals**2).sum()
        for name in self._compositions:
            terms[name] = -(data[name] * jnp.log(s[name] + 1e-10)).sum()
        terms["deviations"] = 0.5 * ((s["deviations"] / data["sigma_r"]) ** 2).sum()
        # Centring leaves the deviations' mean free. This holds it at zero and moves nothing else.
        held = 0.5 * (p["deviations"] * data["active"]).sum() ** 2 / data["active"].sum()
        priors = (0.5 * (w * (p[n] - mean) ** 2).sum() for n, (mean, w) in data["priors"].items())
        terms["priors"] = held + sum(priors)
        if self.acts_on == "recruitment":
            misfit = (data["covariate"] - p["tau"] * s["deviations"]) * data["covariate_weight"]
            terms["covariate"] = 0.5 * (misfit**2).sum()
        return terms

    def objective(self, p: Tree, data: Tree) -> Any:
        return sum(self._terms(p, data, self._predict(p, data)).values())

    def _f_target(self, s: Tree, data: Tree) -> Any:
        """The fleets' total, under their last selectivities and their shares of the last year's F.

        NaN if no F brings the stock so low.
        """
        last = data["active"].sum().astype(int) - 1
        recent = {fleet: s[of("f", fleet)] @ data["recent"] for fleet in self.fleets}
        selectivity = sum(recent[fleet] * s["selectivity"][fleet][last] for fleet in self.fleets)
        selectivity /= sum(recent.values())
        if "kept" in data:
            selectivity *= s["dying"][last]

        def excess(log_f: Any) -> Any:
            z = s["natural_mortality"] + jnp.exp(log_f) * selectivity
            ratio, h = (
                self._ssb_per_recruit(z, s["spawning"], data) * s["r0"] / s["b0"],
                s["steepness"],
            )
            return (4 * h * ratio - (1 - h)) / (5 * h - 1) - data["target"]

        def halve(i: Any, log_f: Any) -> Any:
            return log_f + jnp.sign(excess(log_f)) * 5.0 * 0.5**i

        root = jax.lax.stop_gradient(jax.lax.fori_loop(0, 30, halve, -5.0))
        # One Newton step from the root carries the derivatives that halving has none of.
        gap, slope = jax.value_and_grad(excess)(root)
        return jnp.where(jnp.abs(gap) < 1e-6, jnp.exp(root - gap / slope), jnp.nan)

    def report(self, p: Tree, data: Tree) -> Tree:
        s = self._predict(p, data)
        recruits, f_target = s["numbers"][:, 0], self._f_target(s, data)
        never_fished = self._numbers(s, jnp.broadcast_to(s["m"], s["z"].shape), data, recruits)[1]
        f = sum(s[name] for name in self._each("f"))
        kept = ("ssb", "b0", "deviations", *self._each("f"), *self._indices, *self._compositions)
        return {name: s[name] for name in kept} | {
            "f": f,
            "catch": sum(s[name] for name in self._each("catch")),
            "biomass": s["numbers"] @ s["weight"],
            "recruits": recruits,
            "survivors": s["numbers"] * jnp.exp(-s["z"]),
            "r_over_r0": recruits / s["r0"],
            "depletion": s["ssb"] / s["b0"],
            "b_ratio": s["ssb"] / (data["target"] * s["b0"]),
            "f_target": f_target,
            "f_ratio": f / f_target,
            "dynamic_spr": s["ssb"] / never_fished,
            **{f"objective_{name}": term for name, term in self._terms(p, data, s).items()},
        }
