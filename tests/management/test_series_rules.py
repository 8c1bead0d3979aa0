"""Rules on series, against the answers of the programs that they come from."""

import json

import numpy as np
import pandas as pd
import pytest
import tomli_w

import mse
from tests.histories import csv
from tests.support import write_study


@pytest.fixture
def keys(reference):
    return lambda name: json.loads((reference / f"procedures/{name}.json").read_text("utf-8"))


@pytest.fixture
def table(reference):
    return lambda name: pd.read_csv(reference / f"procedures/{name}.csv")


@pytest.fixture
def advise(tmp_path):
    def advised(rule, data, last=None, lengths=None, **procedure):
        path, samples = tmp_path / "rule.toml", None
        path.write_text(tomli_w.dumps({"rule": rule} | procedure), encoding="utf-8")
        pd.DataFrame(data).to_csv(tmp_path / "data.csv", index=False)
        if lengths is not None:
            lengths.to_csv(samples := tmp_path / "lengths.csv", index=False)
        return mse.advise(path, data=tmp_path / "data.csv", lengths=samples, last_catch=last)

    return advised


def indexed(values, first=2011):
    return {"year": first + np.arange(len(values)), "index": values}


@pytest.mark.parametrize("case", ["vignette", "lower_previous_advice", "safeguard_on", "upper_cap"])
@pytest.mark.parametrize("kind", ["rfb", "rb", "chr"])
def test_the_ices_rules_give_cat3advices_answers(keys, table, advise, case, kind):
    given, wanted = (keys("ices_rfb_rb_chr")["cases"][case][k] for k in ("inputs", "computed"))
    data, lengths = (
        table(name).query(f"year <= {given['last_data_year']}")
        for name in ("plaice_series", "plaice_lengths")
    )
    own = {
        "rfb": {"reference_length": wanted["reference_length"], "m": wanted["rfb"]["m"]},
        "chr": {"reference_length": given["chr_reference_length"]},
    }.get(kind, {})
    if given["iloss_year"] != 2007:
        own["trigger"] = 1.4 * float(data.set_index("year")["index"][given["iloss_year"]])
    found = advise({"kind": kind} | own, data, given["previous_advice"], lengths).summary
    assert found["rule_catch"] == pytest.approx(wanted[kind]["uncapped"], rel=1e-6)
    assert found["catch"] == pytest.approx(wanted[kind]["advice"], rel=1e-6)
    assert found["safeguard"] == pytest.approx(wanted["b"], rel=1e-6)


def test_the_length_at_first_capture_comes_from_the_last_five_years(table, advise):
    sheet = advise(
        {"kind": "rfb", "l_inf": 585}, table("plaice_series"), None, table("plaice_lengths")
    )
    assert sheet.summary["reference_length"] == 0.75 * 260 + 0.25 * 585
    assert sheet.summary["last_catch"] == 1742


def test_the_tuned_chr_works_in_dead_catch(keys, table, advise):
    given, wanted = (keys("ices_rfb_rb_chr")["tuned_chr"][k] for k in ("inputs", "computed"))
    rule = {"kind": "chr", "m": 1, "recent": 2, "rate_years": [2003, 2023], "rate_multiple": 0.66}
    rule |= {
        "trigger_multiple": 3.7,
        "discard_survival": 0.5,
        "discard_share": given["discard_rate"],
    }
    found = advise(rule, table("plaice_2024_series")).summary
    for ours, theirs in {"target_rate": "target_rate", "safeguard": "b", "catch": "advice"}.items():
        assert found[ours] == pytest.approx(wanted[theirs], rel=1e-6)
    assert found["last_catch"] == 894 + 325


def test_two_over_three_and_one_over_two(keys, advise):
    for case in keys("ices_2_over_3")["cases"]:
        given, wanted = case["inputs"], case["computed"]
        rule = {"kind": "two-over-three", "buffer": given["buffer"]}
        found = advise(rule, indexed(given["index"]), given["previous_advice"]).summary
        assert [found["index_ratio"], found["catch"]] == pytest.approx(
            list(wanted.values()), rel=1e-6
        )
    for case in keys("ices_1_over_2")["cases"]:
        data, rule = indexed(case["inputs"]["index"]), {"kind": "one-over-two"}
        found = advise(rule | {"trigger": 38.81}, data, 1000).summary
        assert found["catch"] == pytest.approx(case["computed"]["advice"], rel=1e-6)
    fixed = advise(rule, data, 1000, history_years=[2011, 2016]).summary
    assert fixed["low_trigger"] == pytest.approx(38.81, abs=0.005)


def test_the_index_and_length_rules_give_dlmtools_answers(keys, table, advise):
    for case in keys("index_and_length_rules")["cases"]:
        given, rule = case["inputs"], {"kind": case["rule"]}
        if case["rule"].endswith("target"):
            rule |= {"cut": given["xx"], "target": given.get("Imulti", given.get("xL"))}
        data = table("empirical_series").query(f"year <= {given['last_data_year']}")
        sheet = advise(rule, data, given.get("previous_advice"), history_years=[2001, 2012])
        assert sheet.summary["catch"] == pytest.approx(case["computed"]["advice"], rel=1e-6), case


def test_steps_and_dcac(keys, table, advise):
    for case in keys("swordfish_mcc11")["cases"]:
        given = case["inputs"]
        rule = {"kind": "index-steps", "base_years": [2017, 2019], "catch": given["base_catch"]}
        found = advise(rule, indexed(given["index"], 2017)).summary
        assert [found[k] for k in ("index_ratio", "step", "catch")] == pytest.approx(
            list(case["worked"].values()), rel=1e-6
        )
    for case in keys("dcac")["cases"]:
        given = case["inputs"]
        rule = {key: given[key] for key in ("natural_mortality", "fmsy_over_m", "bmsy_over_b0")}
        rule |= {"kind": "dcac", "decline": given["decline_over_b0"]}
        found = advise(rule, table("empirical_series")[:12]).summary
        assert found["catch"] == pytest.approx(case["computed"]["advice"], rel=1e-5)


def test_the_hockey_stick_gives_flrs_f(keys, tmp_path):
    for name in ("ices", "albacore_relative_to_msy"):
        given, wanted = keys("hockey_stick")[name].values()
        rule = {"kind": "hockey-stick", "limit": given["limit"] / given["trigger"]}
        rule["floor"] = given["floor_f"] / given["target_f"]
        path = tmp_path / "rule.toml"
        path.write_text(tomli_w.dumps({"estimator": {"kind": "perfect"}, "rule": rule}), "utf-8")
        points = {"b_target": given["trigger"], "f_target": given["target_f"]}
        found = [mse.advise(path, ssb=b, **points).summary["f_advice"] for b in given["biomass"]]
        assert found == pytest.approx(wanted["f"], rel=1e-6)


@pytest.mark.parametrize("case", ["closed", "escapement_binds", "cap_binds"])
def test_escapement_gives_smsrs_f_and_catch(keys, table, tmp_path, case):
    given, wanted = (keys("escapement")["cases"][case][k] for k in ("inputs", "computed"))
    # Half-year ages, with the last year's repeated so that the plus group is never reached.
    rows = table("sandeel_at_age").sort_values(["age", "season"])
    rows = pd.concat([rows, rows[-2:].assign(numbers=0)])
    numbers = rows["numbers"].where(rows["season"] == 1, 0).to_numpy() * given["numbers_multiplier"]
    # The key's recruits arrive in the second half of the year: here they are there, and immortal.
    numbers[0] = rows["numbers"].iloc[1] * given["numbers_multiplier"] * np.exp(1e-4)
    at_age = {"weight": rows["weight"].tolist(), "maturity": rows["maturity"].tolist()}
    at_age["natural_mortality"] = rows["m"].clip(1e-4).tolist()
    gear = {"shape": "at-age", "values": (rows["selectivity"] / 1.5).tolist()}
    model = {
        "steps_per_year": 2,
        "biology": {"ages": 12, "at_age": at_age},
        "recruitment": {"curve": "constant", "unfished_recruits": 1e6},
        "fleets": {"all": {"selectivity": gear, "seasonal": [1, 0]}},
        "reference": {"target": 0.6},
        "start": {"numbers": numbers.tolist()},
    }
    rule = {"kind": "escapement", "biomass": given["b_escapement"], "f_cap": given["f_cap"] * 0.75}
    procedure = {"control": "catch", "estimator": {"kind": "perfect"}, "rule": rule}
    write_study(tmp_path / "s", base=model, procedure=procedure)
    found = mse.advise(tmp_path / "s/procedure.toml", model=tmp_path / "s/model.toml").summary
    assert [found["f_advice"] / 0.75, found["catch"]] == pytest.approx(
        [wanted["f"], wanted["catch"]], rel=1e-3
    )


def test_a_weighted_mean_scales_each_index_and_takes_those_present(advise):
    a, b = np.array([1, 2, 3, 2, 4.0]), np.array([100, np.nan, 200, 300, np.nan])
    data = {"year": np.arange(2011, 2016), "catch": 50, "a": a, "b": b}
    mean = np.where(np.isnan(b), a / 2.4, (a / 2.4 + 3 * b / 200) / 4)
    sheet = advise({"kind": "index-ratio"}, data, index={"a": 1, "b": 3})
    assert sheet.summary["catch"] == pytest.approx(50 * mean[3:].mean() / mean[:3].mean())
    with pytest.raises(mse.InputError, match="any of 'a', 'b'"):
        advise({"kind": "index-ratio"}, data)


@pytest.mark.parametrize(
    ("mechanics", "wanted"),
    [
        ({"min_change": 0.11}, 100),
        ({"min_change": 0.09}, 110),
        ({"min_change_amount": 11}, 100),
        ({"max_change_amount": 4}, 104),
    ],
)
def test_least_and_largest_changes(advise, mechanics, wanted):
    sheet = advise({"kind": "two-over-three"}, indexed([1, 1, 1, 1.1, 1.1]), 100, **mechanics)
    assert sheet.summary["catch"] == pytest.approx(wanted)


def test_missing_values_are_passed_over_and_named(advise):
    data = indexed([4, np.nan, 2, 6, np.nan]) | {"catch": 10}
    sheet = advise({"kind": "index-ratio"}, data)
    assert sheet.summary["catch"] == pytest.approx(10 * 6 / 3)
    assert (
        "that of 2015, is missing" in sheet.warnings[0] and "missing in 2012" in sheet.warnings[1]
    )
    kept = advise({"kind": "one-over-two"}, data, 77)
    assert kept.summary["catch"] == 77 and "NO NEW ADVICE" in kept.warnings[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (csv(year=[1, 2, 3, 4], index=1), "needs 5 year(s) of index up to 4, and there are 4"),
        (csv(year=[2001, 2002, 2004, 2005, 2006], index=1), "2004 follows 2002"),
        (csv(year=range(5), index=[1, 2, 0, 1, 1]), "line 4, column 'index': 0 is zero"),
        (csv(year=range(5), effort=1, catch=2), "of index"),
    ],
)
def test_bad_series_are_named(cli, tmp_path, text, message):
    (tmp_path / "d.csv").write_text(text, encoding="utf-8")
    options = "--procedure", "rb", "--data", tmp_path / "d.csv", "--last-catch", 1
    assert message in cli("advise", "ices-data-limited", *options, code=2).err


def test_the_sheet_shows_each_step_in_either_language(cli, reference):
    command = "advise", "ices-data-limited", "--procedure", "rb"
    command += "--data", reference / "procedures/plaice_series.csv"
    assert cli(*command, "--json").json["catch"] == pytest.approx(1219.4)
    assert "1.4 × 0.28034, the lowest of 2003–2021" in cli(*command).out
    assert "Salvaguarda de biomasa" in cli(*command, "--lang", "es").out


def test_an_open_length_class_is_refused(advise):
    lengths = pd.DataFrame({"length": ["10-20", "20-30", "30-40", "40+"], "2015": [5, 9, 4, 3]})
    with pytest.raises(mse.InputError, match="open class"):
        advise({"kind": "rfb", "l_inf": 60}, indexed([1.0] * 5), 10, lengths)


def test_a_missing_season_and_uncovered_history_years_are_named(advise):
    data = {"year": np.arange(2011, 2016).repeat(2), "season": [1, 2] * 5}
    data["index"] = [1, 3] * 4 + [np.nan, 3]
    assert "lacks a season in 2015" in advise({"kind": "two-over-three"}, data, 9).warnings[0]
    with pytest.raises(mse.InputError, match="start before the data, which start in 2011"):
        advise({"kind": "rb"}, data, 9, history_years=[2005, 2015])
