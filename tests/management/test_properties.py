"""What must hold in every combination of steps, fleets, seasons, closures, lags and models."""

import numpy as np
import pytest
import tomli_w

import mse
from mse.management import manager
from mse.simulation import loop
from tests.fisheries import random_fishery, with_noise
from tests.support import changed

RULES = ["constant", "ramp", "linear", "hockey-stick", "effort-ratio"]
CONTROLS = {"variants": {"effort": {"control": "effort"}, "catch": {"control": "catch"}}}


def parts(estimator, rule, **rule_keys):
    return {"estimator": {"sigma": None} | estimator, "rule": {"kind": rule} | rule_keys}


@pytest.mark.parametrize("seed", range(60))
def test_with_perfect_knowledge_a_catch_limit_gives_the_stock_that_effort_gives(run, seed):
    model, procedure = random_fishery(seed)
    procedure |= parts({"kind": "perfect"}, RULES[seed % len(RULES)]) | CONTROLS
    result = run(base=model, procedure=procedure, years=10, replicates=1)
    for name in ("ssb", "catch"):
        effort, catch = (result[name].sel(procedure=control) for control in ("effort", "catch"))
        np.testing.assert_allclose(catch, effort, rtol=1e-6, atol=1e-9)
    assert not result["shortfall"].any()


def rotated(model, procedure, step):
    """The same fishery and procedure, in a calendar that starts at `step`."""
    seasons = model["steps_per_year"]

    def turn(table):
        return {
            key: np.roll(value, -step % seasons).tolist()
            if key in ("seasonal", "shares", "closed")
            else turn(value)
            if isinstance(value, dict)
            else value
            for key, value in table.items()
        }

    return turn(model), turn(procedure)


@pytest.fixture
def decisions(monkeypatch):
    """What the loop's manager had, and decided, at each assessment."""
    made = []

    def spy(plan, data, last):
        made.append((data, last, manager.decide(plan, data, last)))
        return made[-1][-1]

    monkeypatch.setattr(loop, "decide", spy)
    return made


def without_shifts(model):
    """Real advice knows no year but the model's first."""
    return changed(model, {"recruitment.shifts": None}) if "biology" in model else model


@pytest.mark.parametrize("seed", range(24))
def test_real_advice_from_a_status_is_the_simulated_managers(study, decisions, seed):
    model, procedure = random_fishery(seed)
    seasons, control = model["steps_per_year"], ["catch", "catch", "effort"][seed % 3]
    model = without_shifts(with_noise(model, seed)) | {"observation": {"cpue": {"sigma": 0.2}}}
    procedure |= parts(
        {"kind": "cpue", "years": 1}, RULES[seed % 5], max_risk=[0.2, None][seed % 2]
    )
    procedure |= {"control": control, "max_increase": 0.15, "max_decrease": 0.3}
    procedure["lag_steps"] = min(procedure["lag_steps"], seasons)
    path = study(base=model, procedure=procedure, years=6, replicates=1)
    mse.run(path)
    _, last, decision = decisions[-1]
    found = mse.advise(
        path.with_name("procedure.toml"),
        model=path.with_name("model.toml"),
        status=decision.status.item(),
        f=last.f.item(),
        last_catch=last.amount.item() if control == "catch" else None,
    ).summary
    assert found["f_advice"] == pytest.approx(decision.advice.f.item(), rel=1e-9)
    if control == "catch":
        assert found["catch"] == pytest.approx(decision.advice.amount.item(), rel=1e-9)


@pytest.mark.parametrize("seed", range(100, 116))
def test_real_advice_from_numbers_at_age_is_the_simulated_managers(study, decisions, seed):
    model, procedure = random_fishery(seed)
    model, seasons = without_shifts(with_noise(model, seed)), model["steps_per_year"]
    control = ["catch", "effort"][seed % 2]
    procedure |= parts({"sigma": 0.3}, "ramp", multiplier=2, max_risk=0.1) | {"control": control}
    # Through a lag, a shared limit needs each fleet's and season's part, which no option gives.
    shared = control == "catch" and seasons * len(model["fleets"]) > 1
    procedure["lag_steps"] = 0 if shared else min(procedure["lag_steps"], seasons)
    mse.run(study(base=model, procedure=procedure, years=5, replicates=1))
    data, last, decision = decisions[-1]
    state = decision.forecast.state
    start = (
        {"biomass": state.abundance.item()}
        if "production" in model
        else {
            "numbers": state.abundance[:, 0].tolist(),
            "previous_ssb": state.previous_ssb[:, 0].tolist(),
        }
    )
    model, procedure = rotated(model, procedure, data.steps)
    ssb = decision.status.item() * data.reference.b_target.item()
    history = "step,ssb\n" + "".join(f"{step},{ssb!r}\n" for step in range(seasons))
    start["f_over_target"] = model["start"]["f_over_target"]
    assessed = model | {"start": start, "history": {"file": "history.csv"}}
    path = study(base=assessed, procedure=procedure, files={"history.csv": history})
    found = mse.advise(
        path.with_name("procedure.toml"),
        model=path.with_name("model.toml"),
        f=last.f.item(),
        last_catch=last.amount.item() if control == "catch" else None,
    ).summary
    # A calendar that starts in another season settles into its cycle a hair differently.
    assert found["f_advice"] == pytest.approx(decision.advice.f.item(), rel=1e-3)
    assert found.get("catch", found["f_advice"]) == pytest.approx(
        decision.advice.amount.item(), rel=1e-3
    )


PLUGIN = """
import numpy as np, mse

@mse.estimator("scripted", reads=[])
def scripted(data):
    return np.full(len(data.reference.b0), 1 + 0.5 * np.sin(data.steps))
"""


@pytest.mark.parametrize("seed", range(200, 216))
def test_while_the_data_are_the_same_no_scenario_or_draw_changes_the_advice(study, seed):
    model, procedure = random_fishery(seed)
    rng, model = np.random.default_rng(seed), with_noise(model, seed)
    table = "recruitment" if "biology" in model else "production"
    keys = {
        "recruitment.unfished_ssb": 1000,
        "biology.natural_mortality": 0.3 / model["steps_per_year"],
    }
    keys = keys if "biology" in model else {"production.k": 1000, "production.p": 2}
    keys["start.f_over_target"] = 1
    draws = np.array(list(keys.values())) * rng.lognormal(0, 0.1, (6, len(keys)))
    posterior = "\n".join([",".join(keys), *(",".join(map(str, row)) for row in draws)])
    model["posterior"] = {"file": "posterior.csv"}
    model["scenarios"] = {
        "base": {},
        "poor": {table: {"productivity": 0.6}},
        "unruly": {"fleets": {"fleet0": {"follows_advice": False, "share": 0.9}}},
        "added": {"fleets": {"new": model["fleets"]["fleet0"]}},
    }
    procedure |= parts({"kind": "scripted"}, RULES[seed % 5], max_risk=[0.2, None][seed % 2])
    procedure |= CONTROLS | {"max_decrease": 0.25}
    path = study(
        base=model, procedure=procedure, files={"posterior.csv": posterior, "p.py": PLUGIN}
    )
    result = mse.run(path, plugins=[path.with_name("p.py")])
    assert (result["advice"] == result["advice"].isel(om=0, replicate=0)).all()
    assert (result["ssb"].std("replicate") > 0).all() and result["ssb"].std("om").max() > 0


@pytest.mark.parametrize("seed", range(300, 324))
def test_where_the_belief_is_right_a_risk_cap_holds_in_the_simulated_futures(study, seed):
    model, procedure = random_fishery(seed)
    seasons, replicates, cap = model["steps_per_year"], 4000, [0.05, 0.15][seed % 2]
    model = with_noise(model, seed) | {"start": {"b_over_target": 1.6, "f_over_target": 0.3}}
    procedure |= parts(
        {"sigma": [0.0, 0.15, 0.3][seed % 3]}, "constant", multiplier=100, max_risk=cap
    )
    procedure["control"] = ["catch", "catch", "effort"][seed // 2 % 3]
    result = mse.run(study(base=model, procedure=procedure, years=6, replicates=replicates))
    first = int(np.flatnonzero(result["assessment"][0])[0])
    result = result.squeeze(["om", "procedure"])
    regulated = [name for name, fleet in model["fleets"].items() if fleet["follows_advice"]]
    fished = result["catch"].sel(fleet=regulated).sum(["replicate", "fleet"])[first:] > 0
    first += int(np.argmax(fished.to_numpy())) + (not model.get("biology", {}).get("spawning_time"))
    risk = (
        (result["ssb"][:, first : first + seasons] < result["b_limit"] * (1 - 1e-9)).mean().item()
    )
    error = np.sqrt(2 * cap * (1 - cap) / replicates)  # of these futures, and of the cap's own
    assert risk < cap + 3 * error


def test_the_random_fisheries_mix_every_feature():
    fisheries = [random_fishery(seed) for seed in range(60)]
    written = " ".join(tomli_w.dumps(model | {"procedure": rest}) for model, rest in fisheries)
    for feature in ("[production]", "follows_advice = false", "shares", "shifts", "moved", "lost"):
        assert written.count(feature) >= 5, feature
    assert sum(rest["lag_steps"] % model["steps_per_year"] > 0 for model, rest in fisheries) >= 5
