"""Invented stocks: two fixed ones, and random fisheries that mix every feature."""

import numpy as np

_AGE = np.arange(20)


def ogive(middle):
    return (1 / (1 + np.exp(-1.5 * (_AGE - middle)))).round(4).tolist()


def gear(values):
    return {"shape": "at-age", "values": values}


#: A long-lived annual stock.
COD = {
    "biology": {
        "ages": 20,
        "natural_mortality": 0.2,
        "at_age": {
            "weight": (17 * (1 - np.exp(-0.15 * (_AGE + 1))) ** 3).round(4).tolist(),
            "maturity": ogive(4),
        },
    },
    "recruitment": {"unfished_ssb": 100_000, "steepness": 0.75},
    "fleets": {"trawl": {"selectivity": gear(ogive(3))}},
}
SCHAEFER = {
    "production": {"r": 0.4, "k": 1000},
    "fleets": {"all": {}},
    "reference": {"basis": "msy"},
}


def _closure(rng, seasons):
    closed = rng.choice([0, 0, 0.4, 1], seasons)
    closed[rng.integers(seasons)] = 0.2
    return {"closed": closed.tolist(), "effort": str(rng.choice(["lost", "moved"]))}


def _ages(rng, seasons):
    biology = {
        "ages": 8 * seasons,
        "natural_mortality": rng.uniform(0.25, 0.5) / seasons,
        "spawning_time": float(rng.choice([0, 0.75, 1])),
        "growth": {"l_inf": 60, "k": 0.35 / seasons, "recruit_length": 15},
        "weight": {"log_a": -5, "b": 3},
        "maturity": {"l50": 33, "l95": 42},
        "length_bins": {"first": 4, "last": 88, "width": 4},
    }
    recruitment = {"unfished_ssb": 1000, "steepness": rng.uniform(0.6, 0.95)}
    recruitment["lag"] = int(rng.integers(3))
    if rng.random() < 0.6:
        recruitment["shares"] = rng.dirichlet(np.ones(seasons)).tolist()
    if rng.random() < 0.3:
        recruitment["shifts"] = [{"year": 4, "productivity": 0.8}]
    return {"biology": biology, "recruitment": recruitment}


def random_fishery(seed):
    """A model with no noise, and the keys of a procedure that are not its estimator or rule."""
    rng = np.random.default_rng(seed)
    seasons, has_ages = int(rng.choice([1, 1, 2, 4])), rng.random() < 0.65
    production = {"r": rng.uniform(0.3, 0.6) / seasons, "k": 1000, "p": rng.uniform(1.5, 3)}
    model = _ages(rng, seasons) if has_ages else {"production": production}
    model |= {"steps_per_year": seasons, "fleets": {}}
    model["start"] = {
        "b_over_target": rng.uniform(0.7, 1.5),
        "f_over_target": rng.uniform(0.5, 1.3),
    }
    for number, share in enumerate(rng.dirichlet(np.full(rng.integers(1, 4), 4))):
        fleet = {"share": float(share), "follows_advice": bool(not number or rng.random() < 0.7)}
        if has_ages:
            l50 = rng.uniform(22, 40)
            fleet["selectivity"] = {"shape": "logistic", "l50": l50, "l95": l50 + 6}
        if rng.random() < 0.6:
            fleet["seasonal"] = rng.uniform(0.3, 2, seasons).tolist()
        if rng.random() < 0.25:
            fleet["closure"] = _closure(rng, seasons)
        model["fleets"][f"fleet{number}"] = fleet
    procedure = {"lag_steps": int(rng.integers(2 * seasons + 1)), "max_f": 20.0}
    if rng.random() < 0.4:
        procedure["closure"] = _closure(rng, seasons)
    return model, procedure


def with_noise(model, seed):
    """The same fishery with random recruitment or production, and implementation error."""
    rng, table = np.random.default_rng(seed), "recruitment" if "biology" in model else "production"
    sigma = rng.uniform(0.2, 0.7) if "biology" in model else rng.uniform(0.03, 0.12)
    fleets = {
        name: fleet | {"implementation_sigma": float(rng.choice([0, 0.1, 0.25]))}
        for name, fleet in model["fleets"].items()
    }
    return model | {table: model[table] | {"sigma": sigma}, "fleets": fleets}
