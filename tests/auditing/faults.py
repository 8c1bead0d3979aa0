"""Faults that the engine once had, each as a function that puts it back.

`python -m tests.auditing.faults` audits the study of each fault's case in `../shared/cases`, with
and without the fault, and prints the findings that the fault adds.
"""

import shutil
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import mse
from mse.assessment.lbpa.model import Lbpa
from mse.formats.catches import Catches
from mse.management import data_advice, last_advice, manager, stock_now
from mse.management.estimate import Estimator
from mse.management.estimators import integrated
from mse.management.estimators.lbpa import LbpaEstimator
from mse.management.estimators.shortcut import Shortcut
from mse.management.implementation import Implementation
from mse.performance import calibration
from mse.performance.futures import Futures
from mse.population import model
from mse.population.biology import Schedules
from mse.population.indices import IndexModel
from mse.simulation import loop
from mse.study import experiment, past
from tests.support import REFERENCE

CASES = REFERENCE.parent / "cases"


def adult_m_is_the_mean_of_all_ages(patch):
    mean = property(lambda self: self.natural_mortality.mean(axis=0))
    patch.setattr(Schedules, "adult_mortality", mean)


def real_advice_forgets_the_year(patch):
    patch.setattr(data_advice, "_has_calendar", lambda *_: False)


def stated_belief_does_not_hold(patch):
    patch.setattr(experiment, "stated_belief", lambda *_: None)


def discards_count_as_landings(patch):
    of = Catches.of
    patch.setattr(Catches, "of", lambda self, wanted: of(self, "dead"))


def dynamic_limit_goes_by_the_last_years_b0(patch):
    whole = Futures.whole

    def faulty(self, name):
        if name != "b_limit":
            return whole(self, name)
        return self.read("true_b_limit") / self.read("true_b0") * self.read("dynamic_b0")

    patch.setattr(Futures, "whole", faulty)


def forecast_ignores_the_true_weights(patch):
    patch.setattr(loop, "with_equal_ssb", lambda state, *_: state)


def assessed_past_is_joined_by_position(patch):
    in_time = past.in_time
    patch.setattr(past, "in_time", lambda table, seasons: in_time(table, 1))
    patch.setattr(past, "_origin", lambda table, steps, *_: steps.stop)


def first_change_counts_from_the_expected_catch(patch):
    for module in (last_advice, manager):
        patch.setattr(module, "or_recent_catch", lambda plan, last, *_: last)


def stated_status_is_that_of_the_benchmark(patch):
    patch.setattr(model, "_of_one_ssb", lambda fishery, f: fishery.at(f).structure)


def ended_index_comes_back(patch):
    patch.setattr(IndexModel, "due", lambda self, steps, seasons: np.ones(steps, bool))


def fleet_that_lands_nothing_stops(patch):
    every_fleet = property(lambda self: np.ones((len(self._season), len(self._f)), bool))
    patch.setattr(Implementation, "_limited_by_step", every_fleet)


def lbpa_drops_depensation(patch):
    shape = LbpaEstimator._shape
    patch.setattr(LbpaEstimator, "_shape", lambda *given: replace(shape(*given), depensation=0.0))


def lbpa_drops_f_before_spawning(patch):
    life = Lbpa._life

    def faulty(self, conditions):
        biology = self.biology.model_copy(update={"f_before_spawning": None})
        return life(replace(self, biology=biology), conditions)

    patch.setattr(Lbpa, "_life", faulty)


def integrated_is_not_told_of_the_gear(patch):
    patch.setattr(integrated, "_under_measures", lambda inputs, *_: inputs)


def first_estimate_has_no_bias(patch):
    patch.setattr(Shortcut, "systematic_error", Estimator.systematic_error)


def calibration_drops_the_estimated_target(patch):
    def pairs(cell, plan):
        return np.array(
            [cell[name].transpose("replicate", ...) for name in ("ssb", "ssb_estimate")]
        )

    patch.setattr(calibration, "_pairs", pairs)


def calibration_pools_two_gears(patch):
    patch.setattr(calibration, "_check_alike", lambda *_: None)


def risk_on_the_sheet_leaves_out_the_posterior(patch):
    patch.setattr(stock_now, "_posterior", lambda *_: None)


def real_advice_runs_an_index_rules_emulator(patch):
    patch.setattr(data_advice, "_emulates", lambda procedure: False)


def as_it_stands(folder):
    return folder / "experiment.toml"


def assessed(folder):
    mse.fit("integrated", folder / "assessment.toml", diagnostics=False, out=folder / "fit")
    mse.condition(folder / "fit", out=folder / "study")
    return folder / "experiment.toml"


def calibrated(folder):
    """The study of the shortcut that stands for the case's full run."""
    full = mse.run(assessed(folder), scenarios=["base"], audit=False, out=folder / "full")
    full.close()
    mse.calibrate(folder / "full", out=folder / "shortcut")
    return _experiment(folder, "shortcut/shortcut.toml")


def from_its_series(folder):
    mse.fit("production", folder / "serie.csv", out=folder / "fit")
    mse.condition(folder / "fit", out=folder / "study")
    return _experiment(folder, "rule.toml")


def limiting_landings(folder):
    mse.condition(folder / "run", out=folder / "study")
    procedures = folder / "study" / "procedures.toml"
    text = procedures.read_text(encoding="utf-8")
    procedures.write_text(text.replace('"dead"', '"landings"'), encoding="utf-8")
    return folder / "study"


def _experiment(folder, procedures):
    path = folder / "audited.toml"
    text = f'operating_models = ["study/operating_model.toml"]\nprocedures = ["{procedures}"]\n'
    path.write_text(text + "years = 4\nreplicates = 20\n", encoding="utf-8")
    return path


#: Each fault's case, and how that folder becomes a study where it is not one.
FAULTS = {
    adult_m_is_the_mean_of_all_ages: ["adult-mortality"],
    real_advice_forgets_the_year: ["advise-forgets-the-year"],
    stated_belief_does_not_hold: ["belief-skips-own-scenarios"],
    discards_count_as_landings: ["discards-added-to-landings-limit"],
    dynamic_limit_goes_by_the_last_years_b0: ["dynamic-stated-points"],
    forecast_ignores_the_true_weights: ["forecast-ignores-by-year-weights"],
    assessed_past_is_joined_by_position: ["history-file-calendar"],
    first_change_counts_from_the_expected_catch: ["idle-fleet-moves-first-limit"],
    stated_status_is_that_of_the_benchmark: ["start-status-under-by-year"],
    ended_index_comes_back: ["stopped-index"],
    fleet_that_lands_nothing_stops: ["bycatch-stops-under-landings-limit", limiting_landings],
    lbpa_drops_depensation: ["lbpa-drops-believed-biology"],
    lbpa_drops_f_before_spawning: ["lbpa-drops-believed-biology"],
    integrated_is_not_told_of_the_gear: ["gear-change-misleads-integrated", assessed],
    first_estimate_has_no_bias: ["calibrated-bias-skips-first-advice", calibrated],
    calibration_drops_the_estimated_target: ["calibrate-drops-estimated-target", calibrated],
    calibration_pools_two_gears: ["gear-change-misleads-integrated", calibrated],
    risk_on_the_sheet_leaves_out_the_posterior: ["advice-risk-two-answers", from_its_series],
    real_advice_runs_an_index_rules_emulator: ["advise-index-rule-crash", from_its_series],
}


def findings(case, make_study=as_it_stands, fault=None):
    """What the audit flags in a copy of the case, with the fault in force from the first step."""
    with tempfile.TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as patch:
        if fault:
            fault(patch)
        copy = shutil.copytree(next(CASES.glob(f"*/{case}")), Path(folder) / "case")
        copy.chmod(0o755)  # the cases are read-only
        table = mse.audit(make_study(copy))
    flagged = table[table["result"].isin(["fail", "doubt"])]
    return set(flagged[["check", "result", "about", "om", "procedure"]].itertuples(False, None))


def added_by(fault):
    """Where the mended engine refuses the case, a doubt may not be the fault's, and is left out."""
    found = findings(*FAULTS[fault], fault=fault)
    try:
        return found - findings(*FAULTS[fault])
    except mse.InputError:
        return {each for each in found if each[1] == "fail"}


def main():
    warnings.simplefilter("ignore")
    caught = 0
    for fault in FAULTS:
        added = added_by(fault)
        caught += bool(added)
        checks = sorted({f"{check} {result} ({about})" for check, result, about, *_ in added})
        print(f"{fault.__name__}: {', '.join(checks) or 'missed'}", flush=True)
    print(f"The audit caught {caught} of {len(FAULTS)}.")


if __name__ == "__main__":
    main()
