"""A whole random study: its models, tables, procedures and experiment."""

import copy
from dataclasses import dataclass, field

import pandas as pd
import tomli_w

from mse.plain.values import dotted_keys, overridden
from tests.random_studies import models, scenarios
from tests.random_studies.dice import Dice
from tests.random_studies.histories import random_history
from tests.random_studies.procedures import Setting, random_procedure


@dataclass
class Study:
    #: Operating models and tables, by their files' names.
    models: dict[str, dict] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    procedures: dict = field(default_factory=dict)
    experiment: dict = field(default_factory=dict)
    #: The rows of `by_year`, where the models keep them in a file.
    yearly: dict = field(default_factory=dict)
    decimal: str = "."

    def write(self, folder):
        """Write its files, and return the experiment's path."""
        folder.mkdir(parents=True, exist_ok=True)
        rest = {"procedures.toml": self.procedures, "experiment.toml": self.experiment}
        for name, document in (self.models | rest).items():
            (folder / name).write_text(tomli_w.dumps(document), encoding="utf-8")
        for name, table in self.tables.items():
            separator = ";" if self.decimal == "," else ","
            table = table.rename(columns=self._heading)
            table.to_csv(folder / name, index=False, sep=separator, decimal=self.decimal)
        return folder / "experiment.toml"

    def _heading(self, column):
        """A length class is headed by its midpoint."""
        return str(column).replace(".", self.decimal) if isinstance(column, float) else column


def random_study(seed):
    dice = Dice(seed)
    study = Study(decimal=dice.pick(".", ".", ","))
    model, assessed = models.random_model(dice)
    others = {
        f"other{i}": scenarios.random_scenario(dice, model, assessed)
        for i in range(dice.whole(0, 2))
    }
    second = dice.pick(*[None] * 15, *["rival"] * 4, "steered")
    rival = scenarios.rival(dice, model, assessed) if second else {}
    model = copy.deepcopy(model) | {"observation": models.random_observation(dice, model)}
    history = random_history(dice, model, assessed) if dice.chance(0.55) else {}
    if dice.chance(0.2):
        models.add_unstated_features(dice, model, bool(history))
    model |= models.random_labels(dice)
    _add_tables(dice, study, model, history)
    points = {name: float(values[0]) for name, values in assessed.points.items()}
    catch = points["catch_target"] * models.seasons_of(model)
    setting = Setting(
        model, history, points["b_target"], points["f_target"], catch, second == "steered"
    )
    variants = {f"rule{i}": random_procedure(dice, setting) for i in range(dice.whole(1, 3))}
    study.procedures = {"variants": variants} if len(variants) > 1 else variants["rule0"]
    named = {"scenarios": {"base": {}} | others} if others or second else {}
    study.models["model.toml"] = model | named
    study.experiment = _experiment(dice) | dice.some(0.15, belief="model.toml")
    if second:
        _add_second_model(dice, study, overridden(model, rival), second)
    study.experiment["operating_models"] = list(study.models)
    if "belief" in study.experiment:  # a known draw would tell a rule which model is true
        for variant in variants.values():
            variant.pop("knows", None)
    return study


def _add_tables(dice, study, model, history):
    if history:
        study.tables |= {f"{key}.csv": table for key, table in history.items()}
        model["history"] = {key: f"{key}.csv" for key in history} | dice.some(
            0.5, decimal=study.decimal
        )
    if dice.chance(0.3):
        study.tables["posterior.csv"] = scenarios.random_posterior(dice, model)
        model["posterior"] = {"file": "posterior.csv"} | dice.some(0.5, decimal=study.decimal)
    if "by_year" in model and dice.chance(0.3):
        settings = {
            key: model["by_year"].pop(key)
            for key in ("until", "resample")
            if key in model["by_year"]
        }
        study.yearly = model["by_year"]
        study.tables["by_year.csv"] = _long_table(study.yearly, model["biology"])
        model["by_year"] = (
            {"file": "by_year.csv"} | settings | dice.some(0.5, decimal=study.decimal)
        )


def _long_table(yearly, biology):
    """A row for each year and age."""
    ages = [biology.get("first_age", 0) + i for i in range(biology["ages"])]
    table = pd.MultiIndex.from_product([yearly["years"], ages], names=["year", "age"]).to_frame(
        False
    )
    for key in sorted(set(dotted_keys(yearly)) - {"years"}):
        *fleet, name = key.removeprefix("fleets.").split(".")
        rows = (yearly["fleets"][fleet[0]] if fleet else yearly)[name]
        table[".".join([name, *fleet])] = [value for row in rows for value in row]
    return table


def _add_second_model(dice, study, model, role):
    """Another assessment of the same stock, or another stock that the same boats catch."""
    model.pop("posterior", None)
    if role == "rival":
        study.models["rival.toml"] = model | {"scenarios": {"rival": {}}}
        study.experiment |= dice.some(0.8, belief="model.toml")
        return
    first = study.models["model.toml"]
    names = {name: {} for name in first["scenarios"]}
    study.models["ling.toml"] = model | {"stock": "ling", "scenarios": names}
    first["stock"] = study.experiment["steering_stock"] = "cod"


def _experiment(dice):
    experiment = {"procedures": ["procedures.toml"], "years": dice.whole(5, 6)}
    experiment |= {"replicates": dice.whole(2, 4)} | dice.some(0.8, seed=dice.whole(0, 10**6))
    indicators = dice.some(0.3, last_years=3, cpue_threshold=100.0, weights={"catch": 2.0})
    indicators |= dice.some(
        0.3, risk_ceiling=0.5, status=dice.pick("step", "year"), dynamic_b0=True
    )
    indicators |= dice.some(0.3, reference=dice.pick("assessed", "true", "dynamic"))
    objective = dice.pick(
        {"indicator": dice.pick("p_collapse", "risk_max", "risk_ever"), "at_most": 0.3},
        {"indicator": dice.pick("b_ratio", "catch_p10", "lowest_depletion"), "at_least": 0.5},
    )
    objective |= dice.some(0.4, title="Safe", window="late", assumed=True)
    objective |= dice.some(0.4, scenarios=dice.pick("pooled", "each"))
    choice = dice.pick({"maximise": "catch_ratio"}, {"minimise": "catch_variation"})
    choice |= dice.some(0.4, window="late")
    experiment |= dice.some(
        0.5, indicators=indicators, objectives={"safe": objective}, choice=choice
    )
    experiment |= dice.some(
        0.08, title="A random study", sweep={"rule": {"multiplier": [0.8, 1.1]}}
    )
    return experiment | {"windows": {"late": [3, 5]}}
