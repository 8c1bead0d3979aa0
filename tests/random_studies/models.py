"""A random operating model. The plain version gives its size, so the engine is not asked."""

import numpy as np

from mse.plain.schedules import default_bins, schedules
from mse.plain.stocks import Assessment

FIRST_YEAR = 2020
#: A fleet of this name lands nothing.
BYCATCH = "bycatch"


def random_model(dice):
    """One whose every key the plain version states, and its assessment."""
    while True:
        model = {"first_year": FIRST_YEAR} | dice.some(0.6, steps_per_year=dice.pick(1, 2, 2, 4))
        model |= _production(dice) if dice.chance(0.15) else _age_structured(dice, model)
        model["fleets"] = _fleets(dice, model)
        if "biology" in model:
            model |= dice.some(0.35, by_year=by_year(dice, model))
            names = ["first", "second"][: dice.whole(1, 2)]
            model |= dice.some(0.35, changes={name: change(dice, model) for name in names})
        model["reference"] = _reference(dice, model)
        points = assess(model).points
        is_ordered = points["b_target"] > 1.1 * points["b_limit"] > 0.05 * points["b0"]
        if is_ordered and 0.02 < points["f_target"][0] < 1.2:
            model["start"] = _start(dice, model, points)
            if (assessed := assess(model)).at(assessed.start_f).ssb > 0.1 * points["b0"]:
                return model, assessed


def with_bins(model):
    biology = model.get("biology", {})
    if "growth" not in biology:
        return model
    return model | {"biology": {"length_bins": default_bins(biology["growth"])} | biology}


def assess(model):
    return Assessment(with_bins(model))


def seasons_of(model):
    return model.get("steps_per_year", 1)


def has_lengths(model):
    return "growth" in model.get("biology", {})


def landing_fleets(model):
    return [name for name in model["fleets"] if name != BYCATCH]


def _production(dice):
    shape = dice.some(0.6, p=dice.pick(1.0, dice.between(0.6, 3)))
    stock = {"r": dice.between(0.15, 0.6), "k": dice.between(1e3, 1e5)} | shape
    stock |= dice.some(0.2, productivity=dice.between(0.9, 1.1))
    return {"production": stock | _noise(dice, 0.15)}


def _noise(dice, most):
    noise = {"sigma": dice.between(0.02, most)}
    return dice.pick({}, noise, noise | {"autocorrelation": dice.between(0.1, 0.7)})


def _ogive(dice, ages, earliest, latest):
    age = np.arange(ages) - dice.between(earliest, latest)
    return (1 / (1 + np.exp(-dice.between(1.5, 3) * age))).round(4).tolist()


def _age_structured(dice, model):
    ages, first_age = dice.whole(5, 9), dice.pick(0, 1, 1, 2)
    m, rising = dice.between(1.8, 3.5) / ages, (1 - np.exp(-2 * np.arange(1, ages + 1) / ages)) ** 3
    biology = {"ages": ages} | ({"first_age": first_age} if first_age else {})
    at_age = dice.some(0.3, natural_mortality=dice.near(m * np.linspace(1.4, 0.9, ages), 0.05))
    biology |= {} if at_age else {"natural_mortality": m}
    if dice.chance(0.6):
        biology |= _by_length(dice, biology)
    if "weight" not in biology:
        at_age["weight"] = dice.near(dice.between(1, 8) * rising, 0.05)
        at_age |= dice.some(0.3, catch_weight=dice.near(at_age["weight"]))
    if "maturity" not in biology:
        at_age["maturity"] = [0.0, *_ogive(dice, ages, 1.5, 2.5)[1:]]
        eggs = dice.near(3 * rising**1.2 * at_age["maturity"], 0.05)
        at_age |= dice.some(0.2, spawning_output=eggs)
    biology |= {"at_age": at_age} if at_age else {}
    biology |= dice.some(0.15, ssb_from_age=first_age + 1, f_before_spawning=dice.between(0, 1))
    biology |= dice.some(0.4, spawning_time=dice.between(0, 0.9))
    return {"biology": biology, "recruitment": _recruitment(dice, biology, seasons_of(model))}


def _by_length(dice, biology):
    l_inf = dice.between(20, 100)
    growth = {"l_inf": l_inf, "k": dice.between(1.6, 2.6) / biology["ages"]}
    t0 = biology.get("first_age", 0) - dice.between(0.7, 1.2)
    growth |= dice.pick({"t0": t0}, {"recruit_length": dice.near(0.27 * l_inf)})
    growth |= dice.some(0.4, cv=dice.between(0.07, 0.14), a0=dice.near(0.01 * l_inf))
    width, a = round(l_inf / 15), dice.between(0.5, 2) / l_inf**3
    bins = {"first": width / 2, "last": width * (round(1.6 * l_inf / width) + 0.5), "width": width}
    weight = dice.pick({"a": a}, {"log_a": float(np.log(a))}) | {"b": dice.between(2.8, 3.2)}
    l50 = dice.between(0.5, 0.62) * l_inf
    found = dice.some(0.75, weight=weight, maturity={"l50": l50, "l95": 1.2 * l50})
    return {"growth": growth} | found | dice.some(0.6, length_bins=bins)


def _recruitment(dice, biology, seasons):
    b0, curve = dice.between(1e3, 1e5), dice.pick(None, None, "beverton-holt", "ricker", "other")
    table = {"unfished_ssb": b0}
    if curve == "other":
        segmented = {"curve": "segmented", "breakpoint": dice.between(0.05, 0.12) * b0}
        table |= dice.pick({"curve": "constant"}, segmented)
    else:
        table = dice.pick(table, table, {"unfished_recruits": b0})
        table |= {"steepness": dice.between(0.55, 1.3 if curve == "ricker" else 0.95)}
        table |= {"curve": curve} if curve else {}
    if seasons > 1:
        logs = np.log(seasons * np.array(dice.shares(seasons))).tolist()
        table |= dice.pick({}, {"seasonal": logs}, {"shares": dice.shares(seasons)})
    shift = {"year": FIRST_YEAR + dice.whole(1, 3), "productivity": dice.between(0.6, 1.3)}
    table |= dice.some(0.15, productivity=dice.between(0.9, 1.1), shifts=[shift])
    is_early = not biology.keys() & {"maturity", "spawning_time", "f_before_spawning"}
    timing = {"same_step": True} if is_early and dice.chance(0.4) else {"lag": dice.whole(0, 2)}
    return table | _noise(dice, 0.6) | dice.all_or_none(0.6, **timing)


def gear(dice, model):
    shape = dice.pick("at-age", "logistic", "double-normal") if has_lengths(model) else "at-age"
    if shape == "at-age":
        values = dice.pick(1, 1, 1.3) * np.array(_ogive(dice, model["biology"]["ages"], 0.5, 2))
        return {"shape": shape, "values": values.tolist()}
    length = dice.between(0.35, 0.55) * model["biology"]["growth"]["l_inf"]
    if shape == "logistic":
        return {"shape": shape, "l50": length, "l95": dice.near(1.25, 0.1) * length}
    bell = {"shape": shape, "peak": 1.2 * length, "left": dice.near(0.2 * length)}
    return bell | dice.some(0.5, right=dice.near(length))


def closure(dice, model):
    """The first step of the year is never wholly closed."""
    later = [dice.pick(0.0, 1.0, dice.between(0, 1)) for _ in range(seasons_of(model) - 1)]
    closed = {"closed": [dice.between(0, 0.5), *later]}
    return closed | dice.some(0.7, effort=dice.pick("lost", "moved"))


def size_limits(dice, model):
    l_inf = model["biology"]["growth"]["l_inf"]
    minimum = dice.between(0.35, 0.55) * l_inf
    return {"minimum": minimum} | dice.some(0.4, l5=0.8 * minimum, maximum=dice.near(l_inf, 0.1))


def fleet(dice, model):
    table = dice.some(0.5, implementation_sigma=dice.between(0.02, 0.25))
    table |= dice.some(0.15, overshoot=dice.between(0.02, 0.2), closure=closure(dice, model))
    if seasons_of(model) > 1:
        table |= dice.some(0.6, seasonal=dice.several(seasons_of(model), 0.3, 2))
    if "biology" not in model:
        return table
    table["selectivity"] = gear(dice, model)
    if dice.chance(0.3):
        by_age = {"values": _ogive(dice, model["biology"]["ages"], 0.5, 2)}
        by_length = has_lengths(model) and dice.chance(0.6)
        table["retention"] = size_limits(dice, model) if by_length else by_age
        table["discard_mortality"] = dice.pick(0.0, 1.0, *dice.several(3, 0.1, 0.9))
    return table


def _fleets(dice, model):
    fleets = {
        name: fleet(dice, model) for name in ["trawl", "line", "net"][: dice.pick(1, 1, 2, 3)]
    }
    if "biology" in model and dice.chance(0.15):
        nothing = {"values": [0.0] * model["biology"]["ages"]}
        fate = {"retention": nothing, "discard_mortality": dice.between(0.3, 1)}
        fleets[BYCATCH] = fleet(dice, model) | fate
    for table in list(fleets.values())[1:]:
        table |= dice.some(0.3, follows_advice=False)
    if dice.chance(0.7):
        for table, share in zip(fleets.values(), dice.shares(len(fleets)), strict=True):
            table["share"] = share
    if "biology" in model and dice.chance(0.15):
        weight = schedules(with_bins(model | {"fleets": fleets}), {}).weight[:, 0]
        fleets[dice.pick(*fleets)]["catch_weight"] = dice.near(weight)
    return fleets


def by_year(dice, model):
    s, biology = schedules(with_bins(model), {}), model["biology"]
    years = sorted({FIRST_YEAR + dice.whole(-3, 3) for _ in range(dice.whole(1, 3))})

    def table(values, most=np.inf):
        levels = (dice.near(1.0) * np.ravel(values) for _ in years)
        return [np.minimum(dice.near(level, 0.05), most).tolist() for level in levels]

    tables = {"natural_mortality": table(s.m), "weight": table(s.weight)}
    tables["catch_weight"] = table(s.catch_weight[0])
    if "spawning_output" in biology.get("at_age", {}) or dice.chance():
        tables["spawning_output"] = table(s.spawning_weight)
    else:
        tables["maturity"] = table(s.spawning_weight / s.weight, 1)
    name = dice.pick(*landing_fleets(model))
    i = list(model["fleets"]).index(name)
    own = {"selectivity": table(s.selectivity[i]), "catch_weight": table(s.catch_weight[i])}
    own |= {"retention": table(s.retention[i], 1)} if "retention" in model["fleets"][name] else {}
    tables["fleets"] = {name: dice.some(0.6, **own) or own}
    chosen = dice.some(0.35, **tables)
    owners = [*model["fleets"].items(), *chosen.get("fleets", {}).items()]
    if {name for name, each in owners if "catch_weight" in each} == model["fleets"].keys():
        chosen.pop("catch_weight", None)  # it would change nothing, which is refused
    chosen = chosen or {"weight": tables["weight"]}
    return {"years": years} | chosen | dice.some(0.2, until=years[-1] + dice.whole(0, 2))


def change(dice, model):
    biology, year = model["biology"], FIRST_YEAR + dice.whole(-2, 3)
    table = {"of": dice.pick("natural_mortality", "weight", "spawning_output", "selectivity")}
    table |= dice.pick({}, {"year": year}, {"year": year, "until": year + dice.whole(1, 3)})
    table |= {"factor": dice.between(0.7, 1.3)} | (_noise(dice, 0.15) if dice.chance() else {})
    youngest = biology.get("first_age", 0) + dice.whole(0, 2)
    table |= dice.some(0.3, ages=[youngest, youngest + 2])
    if table["of"] == "selectivity":
        table |= dice.some(0.5, fleet=dice.pick(*model["fleets"]))
    return table


def _reference(dice, model):
    fractions = dice.some(0.6, target=dice.between(0.35, 0.5), limit=dice.between(0.15, 0.22))
    basis = dice.pick(None, "depletion", "spr", "msy", "stated")
    if basis == "stated":
        points = assess(model).points
        keys = ("f_target", "b_target", "b_limit")
        return {"basis": basis} | {key: dice.near(points[key][0], 0.1) for key in keys}
    # A segmented curve has its largest catch at the edge of collapse.
    if basis == "msy" and "breakpoint" not in model.get("recruitment", {}):
        return {"basis": basis, "limit": dice.between(0.05, 0.15)}
    if basis == "depletion" or (basis == "spr" and "biology" in model):
        return {"basis": basis} | fractions
    return fractions


def _start(dice, model, points):
    f, status = dice.between(0.5, 1.5), dice.between(0.5, 1.5)
    start = dice.pick({}, {"f_over_target": f}, {"f": dice.near(f * points["f_target"][0], 0)})
    size = dice.pick(None, "status", "status", "numbers")
    if size == "status":
        return start | {"b_over_target": status}
    if size is None:
        return start
    state = assess(model | {"start": start | {"b_over_target": status}}).start
    if "production" in model:
        return start | {"biomass": float(state.numbers[0, 0])}
    start["numbers"] = dice.near(state.numbers[:, 0])
    return start | dice.some(0.5, previous_ssb=dice.near(np.ravel(state.ssb), 0.05))


def random_observation(dice, model):
    def index():
        keys = dice.some(0.25, timing=dice.between(0, 1), exponent=dice.between(0.6, 1.2))
        keys |= dice.some(0.12, creep=dice.between(0.005, 0.02), every=2, yearly_error=True)
        keys |= dice.some(0.12, season=dice.whole(1, seasons_of(model)))
        keys |= dice.some(0.3, catchability=dice.between(0.01, 2))
        keys |= dice.some(0.3, autocorrelation=dice.between(0.1, 0.6))
        return keys | {"sigma": dice.between(0.05, 0.3)}

    def samples():
        return dice.some(0.5, sample_size=dice.whole(300, 900), effective_size=dice.whole(80, 250))

    def a_fleet():
        return dice.some(0.3, fleet=dice.pick(*landing_fleets(model)))

    seen = dice.some(0.2, catch_sigma=dice.between(0.02, 0.1)) | {"cpue": index() | a_fleet()}
    if has_lengths(model):
        seen |= dice.some(0.4, lengths=samples() | a_fleet())
    if "biology" not in model:
        return seen | dice.some(0.3, indices={"acoustic": index()})
    survey = index() | {"selectivity": gear(dice, model)}
    survey |= dice.some(0.5 * has_lengths(model), lengths=samples())
    sees = dice.pick({}, {"selectivity": gear(dice, model)}, {"fleet": "trawl"})
    acoustic = index() | sees | dice.some(0.4 * bool(sees), in_numbers=True)
    return seen | dice.some(0.25, survey=survey, indices={"acoustic": acoustic})


def add_unstated_features(dice, model, has_history):
    """Those that the plain version lacks. With a history, none may move the first year's catch."""
    if production := model.get("production"):
        stay, own = dice.between(0.6, 0.9), {key: production.get(key, 2.0) for key in "rkp"}
        if own["p"] < 1.5:  # near 1, a small change in p changes the stock's growth many times
            del own["p"]
        other = dice.some(0.7, **{key: dice.near(value) for key, value in own.items()})
        production["regimes"] = {
            "cool": {"transitions": {"cool": stay, "warm": 1 - stay}},
            "warm": other | {"transitions": {"cool": 0.4, "warm": 0.6}},
        }
        model["reference"] |= dice.some(0.5, regime="cool")
        model["start"] |= dice.some(0.5, regime=dice.pick("cool", "warm"))
        return
    biology, recruitment = model["biology"], model["recruitment"]
    if model["reference"].get("basis") != "spr":  # the stock could collapse at the limit's SPR
        recruitment |= dice.some(0.5, depensation=dice.between(0.005, 0.02))
    if "autocorrelation" in recruitment:
        model["start"]["deviation"] = dice.between(-0.3, 0.3)
    if has_history:
        return
    if "by_year" in model and "until" not in model["by_year"]:
        model["by_year"]["resample"] = True
    if "f_before_spawning" not in biology and "same_step" not in recruitment and dice.chance(0.6):
        lost = dice.between(0.3, 0.6) * biology.get("spawning_time", 0)
        season = dice.some(0.6, gamma_sd=0.02, before_spawning=lost, before_spawning_slope=-0.5)
        model["seasonal_catch"] = {"gamma": dice.between(0.92, 0.98)} | season


def random_labels(dice):
    """Keys that change no number."""
    units = dice.some(0.7, biomass="kt", length="mm", cpue="kg/h")
    sources = dice.some(0.6, published=["fleets"], derived=["start"], assumed=["reference"])
    sources |= dice.some(0.5, simulated=["observation"], note="Made up.", first_season=1)
    sources |= dice.some(0.5, fitted_with={"first_year": FIRST_YEAR})
    title = dice.pick("A made-up stock", {"en": "A made-up stock", "es": "Una población ficticia"})
    return dice.some(0.2, title=title, units=units, sources=sources, stock="cod") | dice.some(
        0.05, relative=True
    )
