"""The files of a search, and its winner as a procedure."""

from pathlib import Path

from mse.formats.output import Destination
from mse.formats.tables import write_csv
from mse.formats.toml import write_toml
from mse.management.procedure import Procedure
from mse.messages import tr
from mse.performance.search.found import Search
from mse.report.language import language, languages
from mse.report.search_findings import in_words
from mse.study.additions import write_experiment
from mse.study.experiment import Experiment
from mse.study.numeric_keys import stated

FRONT, CANDIDATES = "front.csv", "candidates.csv"
PROCEDURE, EXPERIMENT = "procedure.toml", "search-experiment.toml"
FILES = (FRONT, CANDIDATES, PROCEDURE, EXPERIMENT)


def titled(winner: Procedure, search: Search) -> Procedure:
    """The words of the procedure that it came from would no longer be true of it."""
    words = [language(code) for code in languages()]
    label = {t.code: t("search.label") for t in words}
    title = {
        t.code: t("search.title", kind=t.term(search.kind), values=in_words(search.values, t))
        + ("" if search.met_fresh else t("search.unconfirmed"))
        for t in words
    }
    return Procedure.model_validate(stated(winner) | {"title": title, "label": label})


def write_search(
    search: Search, winner: Procedure | None, experiment: Experiment, destination: Destination
) -> None:
    with destination.staging() as folder:
        write_csv(folder / FRONT, search.front)
        write_csv(folder / CANDIDATES, search.candidates)
        if winner:
            _write_winner(winner, experiment, folder, destination.folder)


def _write_winner(winner: Procedure, experiment: Experiment, folder: Path, home: Path) -> None:
    heading = tr("Found by `mse search`. To run it: mse run {file}", file=EXPERIMENT)
    write_toml(folder / PROCEDURE, stated(winner), heading)
    write_experiment(folder / EXPERIMENT, experiment, PROCEDURE, home)
