"""A random procedure that suits a model and its history."""

from dataclasses import dataclass

import numpy as np

from tests.random_studies import models
from tests.random_studies.histories import indices_of
from tests.random_studies.models import FIRST_YEAR

#: What each fitted model refuses, unless it is told to leave that out.
_REFUSED = {
    "production": [],
    "lbpa": ["seasons"],
    "lbspr": ["by_year.maturity", "fleets.retention.maximum", "gear.right", "size_limit.maximum"],
}


@dataclass(frozen=True)
class Setting:
    """What a procedure's author knows of the fishery."""

    model: dict
    history: dict
    b_target: float
    f_target: float
    #: A year's, at the target.
    catch: float
    #: Whether advice must be an F, as it must where another stock follows this one.
    effort_only: bool

    @property
    def observed(self):
        """The indices that have a history."""
        return [name for name in indices_of(self.model) if name in self.history.get("data", ())]

    @property
    def has_mean_length(self):
        return "lengths" in self.history or "mean_length" in self.history.get("data", ())


def random_procedure(dice, setting):
    on_series = setting.observed and not setting.effort_only and dice.chance(0.45)
    procedure = _on_series(dice, setting) if on_series else _on_status(dice, setting)
    procedure["rule"] |= dice.some(0.3, multiplier=dice.between(0.6, 1.2))
    sets_catch = on_series or procedure.get("control") == "catch"
    usual = setting.catch if sets_catch else setting.f_target
    procedure |= _calendar(dice, setting, usual) | _bounds(dice, procedure, usual)
    procedure |= _measures(dice, setting.model) | (
        _limit(dice, setting.model) if sets_catch else {}
    )
    if "discard_survival" in procedure["rule"]:  # it says itself which catch it counts
        procedure.pop("limit_counts", None)
    knows = dice.pick("draw", "draw", "assessment")
    procedure |= dice.some(0.15 if "posterior" in setting.model else 0, knows=knows)
    return procedure | dice.some(0.08, title="A made-up rule", label="Rule", monitoring=False)


def _on_status(dice, setting):
    control = "effort" if setting.effort_only else dice.pick("effort", "catch", "catch")
    estimator = _emulator(dice, setting) if dice.chance(0.75) else _on_data(dice, setting, control)
    rules = [
        *({"kind": kind} for kind in ("constant", "ramp", "linear", "excess-over-limit")),
        {"kind": "power"} | dice.some(0.6, exponent=dice.between(0.3, 1.5)),
        {"kind": "hockey-stick"} | _hockey_stick(dice),
    ]
    procedure = {"estimator": estimator}
    procedure |= {"control": control} if control == "catch" or dice.chance() else {}
    # This estimator works out a catch on its own stock, so it takes only the simple rules.
    if estimator["kind"] == "production" and control == "catch":
        return procedure | {"rule": dice.pick(*rules)}
    leaves = dice.some(0.6, biomass=dice.near(setting.b_target), f_cap=dice.near(setting.f_target))
    rules += [{"kind": "effort-ratio"}, {"kind": "escapement"} | leaves]
    rules += [{"kind": "buffered-effort"}] * 3 * (estimator["kind"] == "cpue")
    if control == "catch" and dice.chance(0.12):
        rule = {"kind": "constant-catch", "catch": dice.between(0.4, 1.6) * setting.catch}
        return procedure | {"rule": rule} | dice.some(0.5, estimator={"kind": "none"})
    rule = dice.pick(*rules) | dice.some(0.05, max_risk=dice.between(0.05, 0.3))
    rule |= dice.some(0.15 * ("biology" in setting.model), spr=dice.between(0.4, 0.6))
    return procedure | {"rule": rule}


def _hockey_stick(dice):
    keys = dice.some(0.5, limit=dice.between(0.1, 0.6), trigger=dice.between(0.8, 1.3))
    return keys | dice.some(0.4, floor=dice.between(0.05, 0.3))


def _emulator(dice, setting):
    if dice.chance(0.35):
        return {"kind": "perfect"}
    slope = dice.between(0.85, 1.1)
    intercept = float((1 - slope) * np.log(setting.b_target)) + dice.between(-0.15, 0.15)
    bias = dice.pick(
        {}, {"intercept": dice.between(-0.2, 0.2)}, {"slope": slope, "intercept": intercept}
    )
    noise = {"sigma": dice.between(0.05, 0.35)} | dice.some(
        0.5, autocorrelation=dice.between(0, 0.8)
    )
    return {"kind": "shortcut"} | bias | noise


def _on_data(dice, setting, control):
    biology = setting.model.get("biology", {})
    cpue = dice.some(0.5, years=dice.whole(1, 3), hyperstability=dice.between(0.6, 1))
    choices = [{"kind": "cpue"} | cpue]
    if setting.observed:
        choices.append({"kind": "production"} | _production(dice, setting, control))
    # Both need one M and a maturity at length, and LBPA counts every mature fish.
    if (
        biology.keys() >= {"weight", "maturity", "natural_mortality"}
        and "ssb_from_age" not in biology
    ):
        choices += [
            {"kind": "lbspr"} | _lbspr(dice, biology),
            {"kind": "lbpa"} | _lbpa(dice, setting),
        ]
    estimator = dice.pick(*choices)
    if estimator["kind"] == "cpue":
        return estimator
    ignores = [*_REFUSED[estimator["kind"]], *dice.some(0.15, gear=0, size_limit=0)]
    is_pooled = "fleet" not in setting.model["observation"].get("lengths", {})
    if estimator["kind"] == "lbspr" and is_pooled and len(setting.model["fleets"]) > 1:
        ignores.append("fleets")
    return estimator | ({"ignores": ignores} if ignores else {})


def _production(dice, setting, control):
    keys = dice.some(0.5, p=dice.between(1, 2), bias_correction=False, marginal=True)
    keys |= dice.some(0.5, percentile=35, biomass_year=dice.pick("next", "last"), target=0.4)
    keys |= dice.some(0.5, priors={"r": {"value": dice.between(0.2, 0.6), "sd": 0.5}})
    keys |= dice.all_or_none(0.4, highest_catches=3, k_range=[2.0, 60.0])
    return keys | dice.some(0.7 * (control == "catch"), harvest=dice.pick("b_msy", "k"))


def _lbspr(dice, biology):
    growth, m = biology["growth"], biology["natural_mortality"]
    keys = dice.some(0.5, l_inf=dice.near(growth["l_inf"], 0.05), m_over_k=m / growth["k"], cv=0.1)
    keys |= dice.some(0.5, spr_target=dice.between(0.3, 0.5), years=dice.whole(1, 2))
    return keys | dice.all_or_none(0.5, **biology["maturity"])


def _lbpa(dice, setting):
    biology, recruitment = setting.model["biology"], setting.model["recruitment"]
    keys = dice.some(0.5, samples=dice.whole(1, 2), sample_size=dice.whole(50, 200))
    keys |= dice.some(0.5, biology={"natural_mortality": dice.near(biology["natural_mortality"])})
    keys |= dice.some(0.5, priors={"f": {"value": setting.f_target, "sd": 1.0}})
    is_needed = recruitment.get("curve") in ("ricker", "segmented")
    return keys | dice.some(1 if is_needed else 0.5, steepness=dice.between(0.6, 0.95))


def _on_series(dice, setting):
    name = dice.pick(*setting.observed)
    kind, keys = dice.pick(*_series_rules(dice, setting, name).items())
    procedure = {"rule": {"kind": kind} | keys} | dice.some(0.3, control="catch")
    if kind not in ("dcac", "length-target"):
        weights = {each: dice.between(0.5, 2) for each in setting.observed}
        is_mixed = (
            len(weights) > 1 and not keys.keys() & {"trigger", "harvest_rate"} and dice.chance()
        )
        procedure |= dice.some(1 if len(weights) > 1 else 0.3, index=weights if is_mixed else name)
    return procedure | dice.some(0.15, history_years=[FIRST_YEAR - 13, FIRST_YEAR - 3])


def _series_rules(dice, setting, name):
    """Each rule's keys. Windows span two years or more, since an index may come every other."""
    level, years = float(setting.history["data"][name].mean()), [FIRST_YEAR - 8, FIRST_YEAR - 4]

    def some(**keys):
        return dice.some(0.6, **keys)

    trend, base = some(recent=dice.whole(2, 3), earlier=dice.whole(2, 4)), some(catch=setting.catch)
    target = some(recent=3, past_years=6) | (base or {"cut": 0.1})
    trigger = dice.pick({}, {"trigger": dice.between(0.5, 1) * level}, {"trigger_multiple": 1.1})
    ices, change = trigger | some(m=dice.between(0.7, 1)), some(max_change=dice.between(0.1, 0.5))
    dcac = some(decline=0.4, natural_mortality=0.3, fmsy_over_m=0.9, bmsy_over_b0=0.45)
    rules = {
        "index-ratio": trend,
        "index-slope": some(years=dice.whole(4, 6), gain=dice.between(0.3, 1), first_cut=0.1),
        "index-target": target | some(threshold=0.6, target=1.1),
        "index-steps": base
        | some(steps=[[0, 0.6], [0.83, 1], [1.17, 1.2]], recent=2, base_years=years),
        "dcac": dcac,
        "rb": ices | trend,
        "two-over-three": trend | change | some(buffer=True),
        "one-over-two": trend | change | some(trigger=0.6 * level),
    }
    if not setting.has_mean_length or dice.chance(0.3):
        return rules
    l_inf = setting.model["biology"]["growth"]["l_inf"]
    # A column of mean lengths counts every fish, so there the length at first capture is small.
    lengths = some(lc=0.3 * l_inf) if "lengths" in setting.history else {"lc": 0.01 * l_inf}
    lengths |= dice.pick({}, {"l_inf": l_inf}, {"reference_length": 0.45 * l_inf})
    rate = dice.pick({"harvest_rate": setting.catch / level}, {"rate_years": years})
    rate |= some(recent=2, rate_multiple=0.9)
    keeps_all = not any("retention" in fleet for fleet in setting.model["fleets"].values())
    rate |= dice.all_or_none(
        0.8 * (keeps_all and "harvest_rate" in rate), discard_survival=0.3, discard_share=0.1
    )
    return {
        "length-target": target | some(threshold=0.85, target=1.02),
        "rfb": ices | trend | lengths,
        "chr": ices | lengths | rate,
    }


def _calendar(dice, setting, usual):
    keys = dice.some(0.4, lag_steps=dice.whole(1, models.seasons_of(setting.model) + 1))
    keys |= dice.some(0.15, fixed_advice=dice.near([usual] * dice.whole(1, 2)))
    years = {"assessment_years": [FIRST_YEAR + 3, FIRST_YEAR + dice.whole(4, 5)]}
    return keys | dice.pick({}, {}, {}, {}, {"interval_years": dice.whole(1, 3)}, years)


def _bounds(dice, procedure, usual):
    keys = dice.some(0.25, max_increase=dice.between(0.1, 0.4), max_decrease=dice.between(0.1, 0.4))
    keys |= dice.some(0.1, max_change_amount=dice.between(0.1, 0.4) * usual)
    if keys and procedure.get("estimator", {}).get("kind", "none") != "none":
        keys |= dice.some(0.3, change_trigger=dice.between(0.5, 1))
    least = dice.between(0.02, 0.09)
    keys |= dice.some(0.1, min_change=least, min_change_amount=0.9 * least * usual)
    return keys | dice.some(0.15, cap=dice.between(0.8, 1.5) * usual)


def _measures(dice, model):
    keys = dice.some(0.15, closure=models.closure(dice, model))
    if "biology" in model:
        keys |= dice.some(0.12, gear={dice.pick(*model["fleets"]): models.gear(dice, model)})
    if models.has_lengths(model) and dice.chance(0.2):
        limit = models.size_limits(dice, model)
        if model["biology"].keys() >= {"weight", "maturity", "natural_mortality"} and dice.chance(
            0.6
        ):
            limit = {"at": dice.pick("maturity", "optimal-length", "slot")}
            limit |= dice.some(0.5, multiplier=dice.between(0.8, 1))
        keys["size_limit"] = limit | {"discard_mortality": dice.between(0, 1)}
    return keys


def _limit(dice, model):
    keys = dice.some(0.4, limit_counts=dice.pick("landings", "dead", "dead"))
    keys |= dice.some(0.15, max_f=dice.between(0.4, 2))
    if dice.chance(0.2):
        counted = (
            model["fleets"] if keys.get("limit_counts") == "dead" else models.landing_fleets(model)
        )
        shares = dict(zip(counted, dice.shares(len(counted)), strict=True))
        keys["allocation"] = dict.fromkeys(model["fleets"], 0.0) | shares
    return keys
