"""Other truths of a random model: scenarios, posterior draws, and a rival assessment."""

import numpy as np
import pandas as pd

from mse.plain.fishing import Fishery
from mse.plain.values import overridden
from tests.random_studies import models


def random_scenario(dice, model, assessed):
    """A few keys, none of which the model makes idle."""
    choices = [*_of_fleets(dice, model), *_of_stock(dice, model)]
    choices += [{"observation": dice.pick({"catch_bias": -0.2}, {"cpue": {"creep": 0.03}})}]
    scenario = {}
    for _ in range(dice.whole(1, 2)):
        scenario |= dice.pick(*choices)
    if "by_year" in scenario:  # its rows would replace the scenario's other schedules
        scenario = {"by_year": scenario["by_year"]}
    if dice.chance(0.2):
        scenario["start"] = other_start(dice, model, assessed)
    if model["reference"].get("basis") != "stated" and dice.chance(0.08):
        scenario["reference"] = {"limit": dice.near(model["reference"].get("limit", 0.2), 0.05)}
    scenario |= dice.some(0.3, role=dice.pick("robustness", "robustness", "reference"))
    return scenario | dice.some(
        0.2, title="Another truth", label="Other", weight=dice.between(0, 2)
    )


def _of_fleets(dice, model):
    name = dice.pick(*model["fleets"])
    keys = [{"overshoot": dice.between(0.05, 0.3)}, {"closure": models.closure(dice, model)}]
    if name != "trawl":
        keys.append({"follows_advice": not model["fleets"][name].get("follows_advice", True)})
    if models.seasons_of(model) > 1:
        keys.append({"seasonal": dice.several(models.seasons_of(model), 0.3, 2)})
    if "biology" in model and "fleets" not in model.get("by_year", {}):
        keys.append({"selectivity": models.gear(dice, model)})
    added = models.fleet(dice, model) | {"share": dice.between(0.05, 0.2)}
    added |= dice.some(0.5, follows_advice=False)
    return [{"fleets": {name: dice.pick(*keys)}} for _ in "12"] + [{"fleets": {"foreign": added}}]


def _of_stock(dice, model):
    if "production" in model:
        return [{"production": {"productivity": dice.between(0.6, 1.3)}}]
    biology, recruitment, yearly = model["biology"], model["recruitment"], model.get("by_year", {})
    choices = [
        {"recruitment": {"productivity": dice.between(0.6, 1.3)}},
        {"changes": {"unknown": models.change(dice, model)}},
        {"by_year": models.by_year(dice, model)},
    ]
    if "steepness" in recruitment:
        choices.append({"recruitment": {"steepness": dice.between(0.5, 0.9)}})
        if "same_step" not in recruitment and "previous_ssb" not in model["start"]:
            choices.append({"recruitment": {"lag": dice.whole(0, 2)}})
    if "unfished_ssb" in recruitment:
        choices.append({"recruitment": {"unfished_ssb": dice.near(recruitment["unfished_ssb"])}})
    if "natural_mortality" in biology and "natural_mortality" not in yearly:
        choices.append({"biology": {"natural_mortality": dice.near(biology["natural_mortality"])}})
    if "weight" in biology.get("at_age", {}) and "weight" not in yearly:
        choices.append({"biology": {"at_age": {"weight": dice.near(biology["at_age"]["weight"])}}})
    return choices


def _first_landings(assessed):
    return Fishery(assessed.stock, assessed, {}).catch(assessed.start, 0, None).sum(axis=(0, 1))


def other_start(dice, model, assessed, changes=None):
    """Another size of stock, with the F at which it gives the same catch as the history does."""
    status = float(assessed.start.ssb[-1][0] / assessed.points["b_target"][0])
    start = {"b_over_target": dice.between(0.7, 1.4) * status}
    other, wanted = models.assess(overridden(model, changes or {})), _first_landings(assessed)
    f = assessed.start_f
    for _ in range(6):  # the catch is nearly in proportion to F
        tried = models.assess(overridden(other.model, {"start": start | {"f": f}}))
        tried.points = other.points
        f = np.minimum(f * wanted / _first_landings(tried), 2)
    start["f"] = float(f[0])
    if "previous_ssb" in model["start"]:
        ssb = start["b_over_target"] * float(other.points["b_target"][0])
        start["previous_ssb"] = [ssb] * len(model["start"]["previous_ssb"])
    return start


def rival(dice, model, assessed):
    """The keys in which another assessment of the same stock differs."""
    if "production" in model:
        changes = {"production": {key: dice.near(model["production"][key], 0.1) for key in "rk"}}
    else:
        size = "unfished_ssb" if "unfished_ssb" in model["recruitment"] else "unfished_recruits"
        changes = {"recruitment": {size: dice.near(model["recruitment"][size], 0.1)}}
        changes |= dice.some(0.5, changes={"rival": models.change(dice, model)})
    return changes | {"start": other_start(dice, model, assessed, changes)}


#: The keys that a posterior may vary, where the model has them.
_DRAWN = (
    *("biology.natural_mortality", "biology.growth.k", "biology.at_age.weight", "biology.weight.a"),
    *("recruitment.unfished_ssb", "recruitment.unfished_recruits", "recruitment.steepness"),
    *("recruitment.sigma", "production.r", "production.k", "changes.first.factor"),
    *("fleets.trawl.selectivity.l50", "fleets.trawl.selectivity.values", "fleets.trawl.seasonal"),
    *("start.b_over_target", "start.numbers", "start.biomass", "start.f", "start.f_over_target"),
)


def random_posterior(dice, model):
    columns, count = {}, dice.whole(2, 4)
    for key in _DRAWN:
        value = model
        for part in key.split("."):
            value = value.get(part, {})
        if value == {} or (columns and dice.chance()):
            continue
        named = {f"{key}.{i}": v for i, v in enumerate(value)} if np.ndim(value) else {key: value}
        columns |= {name: dice.near([each] * count, 0.05) for name, each in named.items()}
    return pd.DataFrame(columns)
