"""What the facilitator and the participants can do, whatever carries their requests."""

import json
import threading
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import asdict
from typing import Any

import xarray as xr

from mse.errors import InputError, os_reason
from mse.formats.text import folded
from mse.management.procedure import Procedure
from mse.messages import tr
from mse.performance.search.identity import is_of_study, study_identity
from mse.report.findings import Findings
from mse.report.language import Language, language
from mse.report.page.build import render_tally
from mse.report.painters import Painters
from mse.simulation.driver import Progress
from mse.study.experiment import Experiment
from mse.study.numeric_keys import stated
from mse.workshop import limits
from mse.workshop.archive import Archive
from mse.workshop.ballots import USUAL_SECTORS, Ballot, checked_name
from mse.workshop.bench import Bench, Tried
from mse.workshop.controls import Changes, Controls
from mse.workshop.edition import Edition, make_edition, questions_of
from mse.workshop.network import Links
from mse.workshop.records import Records, Refusal


class Room:
    edition: Edition
    _findings: Findings

    def __init__(
        self,
        study: Experiment,
        archive: Archive,
        records: Records,
        links: Links,
        workers: int | None,
        t: Language,
    ) -> None:
        self._study, self._archive, self._records, self._links = study, archive, records, links
        self._workers, self.t = workers, t
        self._bench = Bench(study, workers, t)
        self._painters = Painters(workers)
        #: The comparison and its report are written by this one thread, in order.
        self._clerk = ThreadPoolExecutor(1)
        self._publishing: Future[None] | None = None
        #: The results of kept rules that the clerk has yet to add to the comparison.
        self._waiting: list[xr.Dataset] = []
        self._keeping = threading.Lock()

    def open(self, sectors: list[str], progress: Progress | None = None) -> None:
        """Simulates what the folder lacks. `publish` comes next."""
        self._refuse_another_study()
        self._archive.take_over()
        if sectors:
            self._records.set("sectors", json.dumps(sectors))
        self._archive.write_kept()
        self._findings = self._archive.compare((), self._workers, progress)

    def _refuse_another_study(self) -> None:
        """Votes for a rule must not pass to another that has its name. More rules may join."""
        named = self._archive.named
        if len(named) > limits.NAMED_RULES:
            raise InputError(
                tr(
                    "{path}: a room cannot weigh {count} rules. Pick up to {most} with "
                    "--procedure.",
                    path=self._study.path,
                    count=len(named),
                    most=limits.NAMED_RULES,
                )
            )
        is_same = is_of_study(self._records.setting("study"), self._study, self._archive.folder)
        rules = {name: _numbers_of(procedure) for name, procedure in named.items()}
        before = json.loads(self._records.setting("rules") or "{}")
        if not (is_same and before.items() <= rules.items()):
            if not self._records.is_empty:
                raise InputError(
                    tr(
                        "{folder}: this folder holds the votes or kept rules of a different "
                        "study. Give the earlier command, or choose another folder.",
                        folder=self._archive.folder,
                    )
                )
            self._records.set("closed", "")
        self._records.set("study", study_identity(self._study))
        self._records.set("rules", json.dumps(rules))

    def publish(self) -> None:
        """Brings the offline report and the live pages up to date with the stored result."""
        findings, tally = self._findings, None
        if self._records.is_closed and (ballots := self._records.ballots()):
            questions = questions_of(findings, self._sectors)
            self._archive.write_votes(questions.table(ballots, self.t))
            tally = questions.tally(ballots, self.t)
        self._archive.write_report(findings, tally, self._painters)
        self.edition = make_edition(findings, self._archive, self._sectors, self._links, True)

    def _renew(self) -> None:
        """The room need not wait for the figures to see a new rule, and to vote on it."""
        with self._keeping:
            known, self._waiting = self._waiting, []
            if known:
                self._archive.write_kept()
        if not (known or self._records.is_closed):
            return  # an earlier turn took this one's rule too
        self._findings = findings = self._archive.compare(known, self._workers, None)
        if known:
            self.edition = make_edition(findings, self._archive, self._sectors, self._links, False)
        if not self._waiting:  # or else the next turn draws them all
            self.publish()

    @property
    def _sectors(self) -> list[str]:
        return json.loads(self._records.setting("sectors") or "[]") or list(USUAL_SECTORS)

    def _controls(self, start: str) -> Controls:
        if start not in self.edition.controls:
            raise InputError(tr("There is no such rule to start from. Load the page again."))
        return self.edition.controls[start]

    def attempt(self, start: str, changes: Changes) -> Future[Tried]:
        return self._bench.attempt(self._controls(start).changed(changes))

    def keep(self, text: str, start: str, changes: Changes) -> None:
        """It returns once the rule is on disk. The comparison follows."""
        name, controls = checked_name(text, self.t("panel.keep")), self._controls(start)
        self._check_room_for(name)
        tried = self._bench.prove(controls.changed(changes)).result()
        forms = self.edition.forms
        title = {
            code: _title(start, controls, tried.procedure, forms[code], language(code))
            for code in forms
        }
        document = stated(tried.procedure) | {"title": title, "label": name}
        result = tried.result.assign_coords(procedure=[name])
        with self._keeping:
            self._check_room_for(name)
            # While the clerk draws, it alone writes to the folder, and the records suffice.
            is_idle = self._publishing is None or self._publishing.done()
            self._archive.reserve_kept()
            self._records.keep(name, document)
            self._waiting.append(result)
            self._publishing = self._clerk.submit(self._renew)
            if is_idle:
                self._archive.write_kept()

    def _check_room_for(self, name: str) -> None:
        kept = self._records.kept()
        if self._records.is_closed:
            raise InputError(tr("Voting is closed, so no more rules can be kept."))
        if len(kept) >= limits.KEPT_RULES:
            raise InputError(tr("No more than {most} rules can be kept.", most=limits.KEPT_RULES))
        shown = (rule["label"] for form in self.edition.forms.values() for rule in form["rules"])
        if folded(name) in map(folded, (*kept, *self._archive.named, *shown, "sector")):
            raise InputError(tr("The name '{name}' is taken. Give another.", name=name))

    def cast(self, device: str, ballot: Ballot) -> None:
        if not self.edition.questions.admit(ballot):
            raise Refusal("unknown")
        self._records.cast(device, ballot)

    def reveal(self, shown: bool) -> None:
        self._records.set("revealed", "yes" * shown)

    def close_voting(self) -> None:
        """It can be asked again, should a file have been in use."""
        with self._keeping:
            self._records.set("closed", "yes")
            self.reveal(True)
            publishing = self._publishing = self._clerk.submit(self._renew)
        publishing.result()

    def form(self, lang: str) -> dict[str, Any]:
        edition = self.edition
        return edition.forms.get(lang, edition.forms[self.t.code]) | self.news()

    def news(self) -> dict[str, Any]:
        """All that a phone is told as the workshop goes on."""
        return {"stamp": self.edition.stamp, "closed": self._records.is_closed}

    def state(self) -> dict[str, Any]:
        """The same for the projector."""
        running, publishing, tally = self._bench.running, self._publishing, None
        is_publishing = publishing is not None and not publishing.done()
        failure = publishing.exception() if publishing and not is_publishing else None
        edition, is_revealed = self.edition, bool(self._records.setting("revealed"))
        if is_revealed:
            tally = edition.questions.tally(self._records.ballots(), self.t)
        return self.news() | {
            "ballots": self._records.ballot_count(),
            "revealed": is_revealed,
            "tally": render_tally(edition.names, tally) if tally else "",
            "running": asdict(running) if running else None,
            "publishing": is_publishing,
            "problem": in_plain_words(failure) if failure else "",
            "is_drawn": edition.is_drawn,
        }

    def close(self) -> None:
        self._bench.close()
        self._clerk.shutdown()
        self._painters.close()


def _numbers_of(procedure: Procedure) -> str:
    """Its words may be mended."""
    return json.dumps(stated(procedure) | {"title": "", "label": ""}, default=str, sort_keys=True)


def in_plain_words(error: BaseException) -> str:
    return os_reason(error) if isinstance(error, OSError) else str(error)


def _title(
    start: str, controls: Controls, kept: Procedure, form: dict[str, Any], t: Language
) -> str:
    """What was changed of which rule."""
    label = next(rule["label"] for rule in form["rules"] if rule["name"] == start)
    changes = "; ".join(controls.differences(kept, t))
    return t("panel.changed", name=label, changes=changes) if changes else label
