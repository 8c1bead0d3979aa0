"""A random study on the plain version, with the engine's own random numbers."""

import itertools

from mse.plain import NotCovered, OperatingModel
from mse.simulation.streams import Streams, posterior_rows
from tests.random_studies import models


def plain_cells(study):
    """Each cell that it states: its place in the result, its fleets, its series and its points."""
    scenarios = [
        (model, scenario)
        for model in study.models.values()
        for scenario in model.get("scenarios", {"base": {}}).values()
    ]
    cells = itertools.product(enumerate(scenarios), enumerate(variants_of(study)))
    for (om, (model, scenario)), (position, procedure) in cells:
        try:
            plain = _plain_model(study, model)
            series = plain.run(scenario, procedure, study.experiment["years"])
        except NotCovered:
            continue
        # The engine takes this catchability and error from the history.
        if "cpue" in study.tables.get("data.csv", ()):
            series.pop("cpue", None)
        fleets = list(model["fleets"] | scenario.get("fleets", {}))
        yield (
            {"om": om, "procedure": position},
            fleets,
            series,
            plain.assessments(scenario)[1].points,
        )


def variants_of(study):
    """Its procedures, in the order of the result."""
    variants = study.procedures.get("variants", {"": study.procedures}).values()
    if "sweep" not in study.experiment:
        return list(variants)
    swept = itertools.product(variants, study.experiment["sweep"]["rule"]["multiplier"])
    return [each | {"rule": each["rule"] | {"multiplier": value}} for each, value in swept]


def _plain_model(study, model):
    experiment, seasons = study.experiment, models.seasons_of(model)
    if experiment.get("steering_stock") not in (None, model.get("stock")):
        raise NotCovered("a stock that follows another's effort")
    seed, replicates, draws = experiment.get("seed", 1), experiment["replicates"], {}
    if "posterior" in model:
        table = study.tables[model["posterior"]["file"]]
        rows = posterior_rows(seed, 0, replicates, len(table), model.get("stock", ""))
        draws = {key: values.to_numpy()[rows] for key, values in table.items()}
    belief = (
        _own_values(study, study.models[experiment["belief"]]) if "belief" in experiment else None
    )
    normal = Streams(seed, 0, replicates, experiment["years"] * seasons).normal
    return OperatingModel(
        _own_values(study, model), normal, draws, _history(study, seasons), belief
    )


def _own_values(study, model):
    values = {key: model[key] for key in model if key not in ("scenarios", "posterior", "history")}
    if study.yearly:
        settings = {
            key: value for key, value in model["by_year"].items() if key in ("until", "resample")
        }
        values["by_year"] = study.yearly | settings
    return values


def _history(study, seasons):
    history = {}
    for file, names in (("data.csv", ("catch", "landings", "discards")), ("file.csv", ("ssb",))):
        table = study.tables.get(file, {})
        steps = 1 if {"season", "step"} & set(table) else seasons
        for name in set(names) & set(table):
            history[name] = table[name].to_numpy().repeat(steps) / (1 if name == "ssb" else steps)
        if file == "data.csv" and len(table) and steps > 1:
            history["yearly"] = True
    if "advice" in (data := study.tables.get("data.csv", {})):
        history["advice"] = dict(zip(data["year"], data["advice"], strict=True))
    return history
