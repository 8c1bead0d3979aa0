"""When a procedure's advice is renewed, and what stands until it first is."""

from dataclasses import dataclass

from mse.formats.schema import KeyProblem
from mse.formats.series import Series
from mse.management.procedure import Procedure
from mse.messages import tr
from mse.population.model_spec import ModelSpec


@dataclass(frozen=True)
class Schedule:
    #: The advice of each of the first years, which is settled already.
    fixed: tuple[float, ...] = ()
    #: The steps at which the procedure gives its own.
    assessments: tuple[int, ...] = ()


def schedule_for(
    procedure: Procedure, spec: ModelSpec, observed: Series | None, past: int, steps: int
) -> Schedule:
    """`past` is the number of steps of history that the procedure can use."""
    seasons, stated = spec.steps_per_year, _limits_in_table(procedure, observed)
    fixed = tuple(procedure.fixed_advice or stated)
    # The first new year by which there are any data.
    first = max((procedure.lag_steps - past) // seasons + 1, len(fixed), 0)
    years = list(range(first, -(-steps // seasons) + first + 1, procedure.interval_years))
    if procedure.assessment_years:
        years = [year - spec.first_year for year in procedure.assessment_years]
        if years[0] < first:
            raise KeyProblem(
                "assessment_years",
                tr(
                    "starts in {year}, but the first year with data and with no fixed advice is "
                    "{first}. List the years whose advice is new, from then on.",
                    year=str(procedure.assessment_years[0]),
                    first=str(spec.first_year + first),
                ),
            )
        if years[0] * seasons >= steps > seasons:
            raise KeyProblem("assessment_years", tr("all lie past the projection. Run more years."))
    if years[0] and not fixed and observed and observed.advice and procedure.control == "catch":
        fixed = (observed.advice[max(observed.advice)],)
    return Schedule(fixed, tuple(year * seasons for year in years if year * seasons < steps))


def _limits_in_table(procedure: Procedure, observed: Series | None) -> list[float]:
    """Those that the history gives for projected years. One stands until the next."""
    if observed is None or procedure.control != "catch" or not observed.advice:
        return []
    years = range(observed.end, max(observed.advice) + 1, observed.seasons)
    limits = [observed.advice_before(year + observed.seasons) for year in years]
    return [observed.advice[min(observed.advice)] if limit is None else limit for limit in limits]
