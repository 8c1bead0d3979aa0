"""When a procedure's advice is renewed, and what stands until it first is."""

from dataclasses import dataclass

from mse.formats.schema import KeyProblem
from mse.management.counted_catch import limit_before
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
    procedure: Procedure, spec: ModelSpec, limits: dict[int, float], past: int, steps: int
) -> Schedule:
    """`past` is the number of steps of history that the procedure can use, and `limits` are the
    history's, by the step from which each was advised."""
    seasons, limits = spec.steps_per_year, limits if procedure.control == "catch" else {}
    fixed = tuple(procedure.fixed_advice or _for_projected_years(limits, seasons))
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
    if years[0] and not fixed and limits:
        fixed = (limits[max(limits)],)
    return Schedule(fixed, tuple(year * seasons for year in years if year * seasons < steps))


def _for_projected_years(limits: dict[int, float], seasons: int) -> list[float]:
    """One stands until the next."""
    years = range(0, max(limits, default=-1) + 1, seasons)
    found = [limit_before(limits, year + seasons) for year in years]
    return [limits[min(limits)] if limit is None else limit for limit in found]
