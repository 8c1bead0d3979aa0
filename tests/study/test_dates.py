"""Tables are joined by their dates, and a series that has ended stays ended."""

import numpy as np
import pandas as pd
import pytest

import mse
from mse.formats.time_series import TimeSeries
from tests import groundfish as fish
from tests.groundfish import PERFECT, YEARS, codes, table

#: A stock that falls in a straight line to the biomass that the model starts from.
PATH = np.linspace(800, 400, len(YEARS))
BIOMASS = {
    **dict.fromkeys(("biology", "recruitment", "fleets.trawl.selectivity")),
    "production": {"r": 0.4, "k": 1000},
    "start.biomass": 400,
}
ON_CPUE = {"rule": {"kind": "index-ratio"}, "index": "cpue"}


def test_a_time_series_gives_each_step_its_own_row():
    series = TimeSeries(-2, np.array([1.0, 2.0, 3.0]))
    np.testing.assert_array_equal(series.between(-3, 2), [np.nan, 1, 2, 3, np.nan])
    np.testing.assert_array_equal(series.before(0).between(-1, 1), [2, np.nan])
    joined = TimeSeries(2, np.array([9.0])).after(series)
    assert (joined.first, joined.last_known) == (-2, 2)
    np.testing.assert_array_equal(joined.values, [1, 2, 3, np.nan, 9])


def by_quarter(**columns):
    return {name: np.repeat(values, 4) for name, values in columns.items()}


@pytest.mark.parametrize(
    "assessed",
    [
        table(ssb=PATH),
        pd.DataFrame({"step": np.arange(80), **by_quarter(ssb=PATH)}),
        pd.DataFrame({"season": [1, 2, 3, 4] * 20, **by_quarter(year=YEARS, ssb=PATH)}),
        table(np.arange(2010, 2033), ssb=np.r_[PATH, 900, 900, 900]),
        table(YEARS[:-2], ssb=PATH[:-2]),
        pd.DataFrame(
            {"step": np.arange(84), **by_quarter(year=np.r_[YEARS, 2030], ssb=np.r_[PATH, 900])}
        ),
    ],
    ids=["years", "steps", "seasons", "forecast", "ends early", "steps and years"],
)
def test_an_assessed_table_gives_the_catchability_however_its_rows_are_named(tmp_path, assessed):
    model = BIOMASS | {"steps_per_year": 4, "production.r": 0.1, "start.f": 0.05}
    tables = {"data": table(catch=80.0, cpue=0.01 * PATH), "file": assessed}
    result = fish.run(tmp_path, model, ON_CPUE, tables)
    np.testing.assert_allclose(result["cpue"], 0.01 * result["ssb"], rtol=1e-9)
    np.testing.assert_array_equal(result["history_ssb"][:4], PATH[0])


def test_two_tables_of_steps_are_joined_by_their_numbers(tmp_path):
    data = pd.DataFrame({"step": np.arange(20), "catch": 80.0, "cpue": 0.01 * PATH})
    assessed = pd.DataFrame({"step": np.arange(23), "ssb": np.r_[PATH, 900, 900, 900]})
    result = fish.run(tmp_path, BIOMASS, ON_CPUE, {"data": data, "file": assessed})
    np.testing.assert_allclose(result["cpue"], 0.01 * result["ssb"], rtol=1e-9)


def test_the_forecast_years_of_an_assessed_table_are_not_the_last_status(tmp_path):
    assessed = table(np.arange(2010, 2033), ssb=np.r_[PATH, 900, 900, 900])
    fish.write(tmp_path, BIOMASS, tables={"file": assessed})
    sheet = fish.advise(tmp_path)
    assert sheet.summary["status"] == pytest.approx(400 / 400)
    assert "history-past-the-start" in codes(sheet.warnings)


@pytest.mark.parametrize("first", [1980, 2030])
def test_an_assessed_table_on_another_calendar_is_refused(tmp_path, first):
    path = fish.write(tmp_path, BIOMASS, tables={"file": table(first + np.arange(20), ssb=PATH)})
    with pytest.raises(mse.InputError, match=f"file.csv: the history ends in {first + 19}"):
        mse.check(path)


def stopped(folder, years_ago, procedure=ON_CPUE, cpue=True, **old):
    """Both indices follow a stock that falls by 3% a year."""
    stock = 400 * np.exp(0.03 * (2029 - YEARS))
    columns = {"old": np.where(years_ago < 2030 - YEARS, 0.5 * stock, np.nan)}
    columns |= {"cpue": 0.01 * stock} if cpue else {}
    model = BIOMASS | {"observation.indices.old": {"sigma": 0, **old}}
    return fish.write(folder, model, procedure, {"data": table(catch=80.0, **columns)})


def test_an_index_that_has_ended_is_not_simulated(tmp_path):
    path = stopped(tmp_path, 12, {"rule": {"kind": "index-ratio"}})
    assert "index-ended" in codes(mse.check(path).attrs["warnings"])
    result = mse.run(path)
    assert result["indices"].isnull().all() and not result["failed"].any()


def test_a_rule_that_reads_only_an_index_that_has_ended_is_refused(tmp_path):
    with pytest.raises(mse.InputError, match="observation.indices.old.ended = false"):
        mse.check(stopped(tmp_path, 12, ON_CPUE | {"index": "old"}))


@pytest.mark.parametrize(("years_ago", "keys"), [(3, {}), (12, {"ended": False})])
def test_an_index_that_is_taken_again_allows_for_the_years_between(tmp_path, years_ago, keys):
    result = mse.run(stopped(tmp_path, years_ago, **keys)).squeeze()
    np.testing.assert_allclose(result["indices"], 0.5 * result["ssb"], rtol=1e-6)


def test_a_gap_that_nothing_spans_is_named(tmp_path):
    path = stopped(tmp_path, 3, PERFECT, cpue=False)
    assert "index-gap" in codes(mse.check(path).attrs["warnings"])
    with pytest.raises(mse.InputError, match="old.catchability.*in the 12 years"):
        mse.check(stopped(tmp_path, 12, PERFECT, cpue=False, ended=False))


def test_an_index_with_long_gaps_has_not_ended_within_them(tmp_path):
    values = np.where(YEARS % 6 == 2, 0.5 * PATH, np.nan)  # the last is that of 2024
    model = BIOMASS | {"observation.indices.old": {"sigma": 0, "every": 6}}
    tables = {"data": table(catch=80.0, old=values), "file": table(ssb=PATH)}
    result = fish.run(tmp_path, model, PERFECT, tables)
    assert result["indices"].notnull().to_numpy().ravel().tolist() == [True, False, False, False]


def test_a_study_whose_cpue_has_ended_is_reported_whole(tmp_path):
    tables = {"data": table(catch=80.0, cpue=np.where(YEARS < 2018, PATH, np.nan))}
    result = mse.run(fish.write(tmp_path, BIOMASS, PERFECT, tables), out=tmp_path / "out")
    assert result["cpue"].isnull().all() and (tmp_path / "out/report.html").is_file()


MESH = {"changes.mesh": {"of": "selectivity", "factor": 0.2, "ages": [0, 3], "year": 2032}}


@pytest.mark.parametrize("lag", [0, 1])
@pytest.mark.parametrize("seasons", [1, 2])
def test_advice_from_an_emulators_table_is_the_loops_in_every_year(tmp_path, seasons, lag):
    procedure = PERFECT | {"interval_years": 2, "lag_steps": lag * seasons}
    procedure["rule"] = {"kind": "ramp"}
    past = {"data": table(catch=fish.caught().sum() * seasons)}
    model = MESH | {"steps_per_year": seasons, "biology.spawning_time": 0.5}
    result = fish.run(tmp_path, model, procedure, past, years=8)
    for year in (4, 5, 6):
        steps = np.arange((year - lag) * seasons)
        new = table(2030 + steps // seasons, season=1 + steps % seasons)
        new = new.assign(catch=result["catch"][steps, 0], ssb=result["ssb"][steps])
        last = result["advice"][year * seasons - 1].item()
        sheet = fish.advise(tmp_path, new, last_catch=last)
        assert ("no-assessment-this-year" in codes(sheet.warnings)) == (year == 5)
        if year != 5:
            expected = result["advice"][year * seasons].item()
            assert sheet.summary["catch"] == pytest.approx(expected, 1e-4)


def test_real_advice_finds_a_stock_that_was_fished_hard_before_it_spawned(tmp_path):
    """Its SSB then depends on the year's F as much as on its size, so both must be found."""
    model = {"biology.spawning_time": 0.95, "start.f": 0.2}
    procedure = PERFECT | {"rule": {"kind": "constant", "multiplier": 9.0}, "max_f": 10.0}
    loop = fish.run(tmp_path, model, procedure, years=3)
    catch = loop["catch"].sum("fleet").to_numpy()
    data = table([2030, 2031], catch=catch[:2], ssb=loop["ssb"][:2])
    assert loop["f"][1] > 1.2
    assert fish.advise(tmp_path, data).summary["catch"] == pytest.approx(catch[2], rel=1e-4)


@pytest.mark.parametrize("season", [2, 4])
def test_a_seasons_survey_goes_on_from_a_table_of_yearly_ssb(tmp_path, season):
    """Recruits come in one season, so no season's SSB is the year's mean."""
    model = {"steps_per_year": 4, "recruitment.shares": [1, 0, 0, 0]}
    procedure = PERFECT | {"control": "effort", "fixed_advice": [fish.F] * 4}
    year = fish.run(tmp_path, model, procedure)["ssb"][:4].to_numpy()
    assert abs(year[season - 1] / year.mean() - 1) > 0.04
    model["observation.cpue.season"] = season
    tables = {"data": table(cpue=100.0), "file": table(ssb=year.mean())}
    assert fish.run(tmp_path, model, procedure, tables)["cpue"][season - 1] == pytest.approx(100)


def test_a_survey_of_every_third_year_follows_the_stock_since_its_last_value(tmp_path):
    path = 400 * 0.92 ** np.arange(-19, 1)
    survey = np.where(YEARS % 3 == 2027 % 3, 0.5 * path, np.nan)
    model = BIOMASS | {"observation.indices.survey3": {"sigma": 0}}
    result = fish.run(
        tmp_path, model, ON_CPUE, {"data": table(catch=80, cpue=path, survey3=survey)}
    )
    assert result["indices"].sel(index="survey3")[0] == pytest.approx(0.5 * 400)


@pytest.mark.parametrize("seasonal", [[1, 1, 0, 0], [0, 0, 1, 1], [3, 1, 1, 0]])
@pytest.mark.parametrize("lag", [1, 2, 3])
def test_any_twelve_months_of_a_steady_fishery_hold_one_years_catch(tmp_path, seasonal, lag):
    model = BIOMASS | {"steps_per_year": 4, "production.r": 0.1, "start.f": 0.0619}
    model["fleets.trawl.seasonal"] = seasonal
    result = fish.run(
        tmp_path, model, ON_CPUE | {"lag_steps": lag}, {"data": table(catch=96, cpue=4)}
    )
    np.testing.assert_allclose(result["advice"][:8], 96, rtol=0.03)
