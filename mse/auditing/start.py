"""`start`: is the first step's status the stated one, and in line with the history?"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from mse.auditing import adapter, first_estimate
from mse.auditing.findings import Outcome, compared
from mse.auditing.probing import play, some_draws, yearly
from mse.auditing.subject import Probe, Subject, distinct
from mse.formats.series import named_by_years
from mse.formats.tables import read_table
from mse.formats.text import relative
from mse.notices import failure, notice
from mse.performance.futures import CellReader, Futures, Lens
from mse.study.models import Scenario
from mse.study.procedures import Variant

_EXACT = 1e-4
#: A scenario that sets only these has the fish that its file describes.
_SAME_FISH = {"start", "reference", "history", "observation", "posterior"}
#: A year's change in the log stock that is never doubted, and a factor that no stock changes by.
_USUAL_CHANGE, _IMPOSSIBLE = 0.3, 10


def probes(subject: Subject) -> Iterator[Probe]:
    plain = [each for each in subject.scenarios if each.overrides.keys() <= _SAME_FISH]
    for scenario in distinct(plain, lambda each: id(each.truth.assessed)):
        for check in (_stated_status, _dated_history, _after_history):
            yield Probe(scenario.name, "", partial(check, subject, scenario))
    cells = subject.cells(subject.scenarios)
    is_dynamic = subject.experiment.spec.indicators.reference == "dynamic"
    for scenario, variant in distinct(cells, lambda cell: cell[0].name if is_dynamic else 0):
        yield Probe(scenario.name, "", partial(_first_limit, subject, scenario, variant))
    yield from first_estimate.probes(subject)


def _stated_status(subject: Subject, scenario: Scenario) -> Iterator[Outcome]:
    start, cell = scenario.truth.spec.start, subject.unmanaged(scenario)
    key = "b_over_target" if start.biomass is None else "biomass"
    # With `previous_ssb`, the first recruits are not those of the stated stock.
    if getattr(start, key) is None or (start.previous_ssb and key == "b_over_target"):
        return
    # Where recruits come by season, the stated SSB is the year's mean and not the first step's.
    if (recruitment := scenario.own.spec.recruitment) and recruitment.shares:
        return
    # The stated SSB is that under an even F, which matters if fishing comes before spawning.
    even = replace(cell.truth.fleets, seasonal=np.ones_like(cell.truth.fleets.seasonal))
    ssb = play(replace(cell, truth=replace(cell.truth, fleets=even)), 1)["ssb"][0, 0]
    stated = scenario.columns.get(f"start.{key}", [getattr(start, key)])[0]
    found = ssb / cell.truth.assessed.reference.b_target[0] if key == "b_over_target" else ssb
    problem = failure(
        "audit-start",
        "'{om}' states start.{key} = {stated:,.6g}, but its first step has {found:,.6g}, so give "
        "the start in another way, and report this as a fault.",
        om=scenario.name,
        key=key,
        stated=stated,
        found=found,
    )
    yield compared("status", stated, found, abs(found / stated - 1) < _EXACT, problem)


def _dated_history(subject: Subject, scenario: Scenario) -> Iterator[Outcome]:
    """The table is read again, and each year's SSB is looked up by its date."""
    spec, held = scenario.truth.spec, yearly(adapter.assessed_ssb(scenario), subject.seasons)
    if not (spec.history and spec.history.file and named_by_years(spec.first_year)):
        return
    sheet = spec.history.sheet if spec.history.data in (None, spec.history.file) else None
    path = relative(scenario.path.parent, spec.history.file)
    table = read_table(path, spec.history.decimal, sheet)
    if table.find("ssb") is None or table.find("year") is None:
        return
    years, ssb = table.whole_numbers("year"), table.amounts("ssb", np.nan)
    pairs = [
        (year, ssb[years == year].mean(), held[year - spec.first_year])
        for year in range(spec.first_year - len(held), spec.first_year)
        if (years == year).any() and ssb[years == year].mean() > 0
    ]
    if not pairs:
        return
    wrong = [pair for pair in pairs if not np.isclose(pair[1], pair[2], rtol=_EXACT)]
    year, stated, found = (wrong or pairs)[-1]
    problem = failure(
        "audit-start-dates",
        "{file} gives an SSB of {stated:,.6g} for {year}, but '{om}' takes it to be {found:,.6g}, "
        "so give that table a row for each step, up to the last before the projection.",
        file=path.name,
        stated=stated,
        year=str(year),
        om=scenario.name,
        found=found,
    )
    yield compared("dated-ssb", stated, found, not wrong, problem)


def _after_history(subject: Subject, scenario: Scenario) -> Iterator[Outcome]:
    past = yearly(adapter.assessed_ssb(scenario), subject.seasons)
    # A scenario's own start is meant to differ from the assessed one.
    if not len(past) or not past[-1] > 0 or "start" in scenario.overrides:
        return
    run = play(subject.unmanaged(scenario), 1, some_draws(scenario.truth))
    found = np.median(run["ssb"].mean(axis=0))
    changes = np.abs(np.diff(np.log(past[past > 0])))
    jump, usual = abs(np.log(found / past[-1])), max(_USUAL_CHANGE, 1.5 * changes.max(initial=0))
    if jump > np.log(_IMPOSSIBLE):
        problem = failure(
            "audit-start-unit",
            "'{om}' starts at {ratio:,.3g} times the last SSB of history.file, so give both in "
            "one unit.",
            om=scenario.name,
            ratio=found / past[-1],
        )
    else:
        problem = notice(
            "audit-start-jump",
            "'{om}' starts at {ratio:,.3g} times the last SSB of history.file, a larger change "
            "than the stock has known, so check its start.",
            om=scenario.name,
            ratio=found / past[-1],
        )
    yield compared("history-ssb", past[-1], found, jump <= usual, problem)


def _first_limit(subject: Subject, scenario: Scenario, variant: Variant) -> Iterator[Outcome]:
    """The limit that the indicators use in the first step, against the file's own words."""
    points, settings = scenario.truth.spec.reference, subject.experiment.spec.indicators
    is_drawn = any(name.startswith("reference.") for name in scenario.columns)
    if points.basis == "spr" or is_drawn:
        return

    def value(name: str) -> float:
        return float(subject.values(name, scenario, variant).flat[0])

    b0 = {"assessed": "b0", "true": "true_b0", "dynamic": "dynamic_b0"}[settings.reference]
    expected = points.limit * value(b0)
    if points.b_limit is not None:
        expected = points.b_limit * (value(b0) / value("b0") if b0 == "dynamic_b0" else 1)
    read = CellReader(subject.result, *subject.place(scenario, variant), slice(1))
    lens = Lens(subject.seasons, range(1), "step", settings.reference, None)
    found = float(Futures(read, lens)["b_limit"][0, 0])
    if np.isnan(found):  # a trial's stock may have no true points
        return
    problem = failure(
        "audit-start-limit",
        "The first year of '{om}' is judged by a limit of {found:,.6g} where its reference table "
        'gives {expected:,.6g}, so use indicators.reference = "assessed", and report this as a '
        "fault.",
        om=scenario.name,
        found=found,
        expected=expected,
    )
    yield compared("limit", expected, found, abs(found / expected - 1) < _EXACT, problem)
