"""Watching a fishery under the procedure that it adopted."""

from collections.abc import Iterator
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import xarray as xr

from mse.errors import InputError, suggest
from mse.formats.ledger import recording
from mse.formats.output import Destination
from mse.formats.series import Series
from mse.formats.tables import read_table, write_csv
from mse.formats.time_series import TimeSeries
from mse.formats.toml import Document
from mse.management.data_doubts import revised
from mse.messages import tr, word
from mse.notices import Notice, notice
from mse.performance import monitoring
from mse.performance.evaluation import Evaluation
from mse.population.model_spec import ModelSpec
from mse.report.language import follows_lang, language
from mse.study.past import observed_for


@follows_lang
def monitor(
    result: xr.Dataset | str | Path,
    data: str | Path,
    procedure: str | None = None,
    *,
    stock: str | None = None,
    false_alarm: float = 0.05,
    decimal: str | None = None,
    sheet: str | None = None,
    out: str | Path | None = None,
    lang: str | None = None,
    force: bool = False,
) -> monitoring.Monitoring:
    """Set a table's new observations against those simulated under the adopted `procedure`.

    The outcome has `flagged`, `tests`, `false_alarm`, `power`, `missing` and `warnings`. `out` is a
    folder for the table of tests and the figure.
    """
    with recording() as ledger:
        evaluation = Evaluation(result)
        with nullcontext() if isinstance(result, xr.Dataset) else evaluation.result:
            procedure = _one_of(procedure, evaluation.procedures, "--procedure")
            stock = _one_of(stock, list(evaluation.counted), "--stock")
            scenario = evaluation.experiment["scenarios"][next(iter(evaluation.counted[stock]))]
            spec = ModelSpec.model_validate(scenario["model"])
            series = observed_for(spec, read_table(Path(data), decimal, sheet), None)
            history = evaluation.experiment.get("histories", {}).get(scenario["file"])
            series = series.starting(_origin(series, spec, history))
            found = monitoring.monitor(evaluation, procedure, stock, series, false_alarm)
    found.warnings.extend([*series.notices, *_doubts_of_scale(series, scenario, history)])
    if out:
        from mse.report.figures import procedures, style

        with Destination(Path(out), ledger, force, remember=True).staging() as folder:
            write_csv(folder / "monitor.csv", found.tests.drop(columns="time"))
            style.save(procedures.monitoring_figure(found, language(lang)), folder, "monitor")
    return found


def _one_of(name: str | None, known: list[str], option: str) -> str:
    if name is None and len(known) == 1:
        return known[0]
    if name not in known:
        cure = suggest(name or "", known)
        raise InputError(
            tr("{option}: name one that is in the result. {cure}", option=option, cure=cure)
        )
    return name


def _origin(series: Series, spec: ModelSpec, history: Document | None) -> int:
    """The table's step at which the projection starts."""
    if series.dated:
        return spec.first_year * spec.steps_per_year
    if history and not history["dated"]:
        return int(history["end"])
    raise InputError(
        tr(
            "{source}: nothing says which of its steps begins the projection. Name its rows by "
            "`year`, and by `season` if there are several; the projection starts in {year}.",
            source=series.source,
            year=str(spec.first_year),
        )
    )


def _doubts_of_scale(
    series: Series, scenario: Document, history: Document | None
) -> Iterator[Notice]:
    """An index that was standardised afresh, or that the model never saw, is in another unit."""
    seen = scenario["assessed"].get("observation", {})
    for name in series.indices:
        then = np.array(history["latest"].get(name, ()) if history else (), dtype=float)
        yield from revised(name, series[name], TimeSeries(-len(then), then))
        if "catchability" not in (seen.get("indices", {}).get(name) or seen.get(name, {})):
            yield notice(
                "index-scale-unknown",
                "The model has no history and no catchability for {name}, so the simulated values "
                "may be in another unit than yours.",
                name=word(name),
            )
