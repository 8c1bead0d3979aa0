"""Figures of a fitted model, drawn from its tables."""

from collections.abc import Callable, Iterator

from matplotlib.figure import Figure

from mse.assessment.fit import Fit
from mse.report.figures import style
from mse.report.figures.fits import compositions, observations, series, status
from mse.report.language import Language

Drawing = Callable[[Fit, Language], Figure | None]

_SAMPLES = (compositions.compositions, compositions.composition_residuals)
_SERIES = (series.series, observations.data, observations.residuals)
DRAWINGS: dict[str, tuple[Drawing, ...]] = {
    "lbpa": (*_SAMPLES, compositions.selectivity, status.per_recruit, status.kobe),
    "lbspr": (*_SAMPLES, compositions.selectivity, compositions.by_sample),
    "integrated": (
        *_SERIES,
        *_SAMPLES,
        compositions.survey_compositions,
        status.kobe,
        series.retrospective,
    ),
    "catch-at-age": (*_SERIES, compositions.compositions, series.profiles, status.kobe),
    "depletion": _SERIES,
    "production": (*_SERIES, status.production_curves, status.kobe),
    "cpue": (observations.cpue_index, observations.cpue_residuals),
}


def fit_figures(fit: Fit, t: Language) -> Iterator[tuple[str, Figure]]:
    for draw in DRAWINGS[fit.model]:
        with style.styled():
            figure = draw(fit, t)
            if figure and not fit.converged:
                figure.text(
                    0.995,
                    0.995,
                    t("fit.unconverged"),
                    color="#a61b1b",
                    fontweight="bold",
                    ha="right",
                    va="top",
                )
        if figure:
            yield draw.__name__, style.finish(figure, t)
