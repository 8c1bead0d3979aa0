"""An audit in sentences, as the terminal and the page both show it."""

from dataclasses import dataclass
from typing import NamedTuple

from mse.auditing.findings import Audit
from mse.notices import Notice
from mse.report import terminal
from mse.report.language import Language

#: The most sentences on one matter, for a failure and for anything else.
_MOST_FAILURES, _MOST_TOLD = 1, 3


class CheckRow(NamedTuple):
    check: str
    question: str
    result: str
    #: The result in words.
    shown: str
    sentences: list[str]
    #: Why the experiment accepts them, if it does.
    reason: str


@dataclass(frozen=True)
class AuditWords:
    #: None for a result that was not audited.
    audit: Audit | None
    t: Language

    def _matters(self, result: str, *checks: str) -> list[list[Notice]]:
        if self.audit is None:
            return []
        return self.audit.messages(result, checks or self.audit.results, self.t.code)

    def _told(self, matters: list[list[Notice]], most: int) -> list[str]:
        told: list[str] = []
        for messages in matters:
            told += messages[:most]
            if len(messages) > most:
                told[-1] += " " + self.t("audit.more", count=len(messages) - most)
        return list(dict.fromkeys(told))

    @property
    def failure_notices(self) -> list[Notice]:
        """The first on each matter."""
        return [messages[0] for messages in self._matters("fail")]

    @property
    def failures(self) -> list[str]:
        """For the verdict's box."""
        checks = self.audit.results if self.audit else ()
        return [
            self.t("audit.failure", check=check, text=text)
            for check in checks
            for text in self._told(self._matters("fail", check)[:1], _MOST_FAILURES)
        ]

    @property
    def rows(self) -> list[CheckRow]:
        rows, t = [], self.t
        for check, result in self.audit.results.items() if self.audit else ():
            assert self.audit
            found = [*self._matters("fail", check), *self._matters("doubt", check)]
            reason = t.text(self.audit.accepted.get(check, "")) if found else ""
            notes = [each for each in self._matters("none", check) if each[0] != self.sampling]
            sentences = self._told([*found, *notes], _MOST_TOLD)
            shown = t(f"audit.result.{'accepted' if reason else result}")
            rows.append(CheckRow(check, t(f"audit.asks.{check}"), result, shown, sentences, reason))
        return rows

    @property
    def sampling(self) -> str:
        notes = (messages[0] for messages in self._matters("none", "replicates"))
        return next((each for each in notes if each.code == "audit-sample"), "")

    @property
    def summary(self) -> str:
        """Which checks came to each result, in a line."""
        if self.audit is None:
            return self.t("audit.not_audited")
        checks: dict[str, list[str]] = {}
        order = ("fail", "doubt", "pass", "none")
        for row in sorted(self.rows, key=lambda each: order.index(each.result)):
            checks.setdefault(row.shown, []).append(row.check)
        parts = (f"{shown}: {', '.join(names)}." for shown, names in checks.items())
        return " ".join(parts)

    @property
    def open_matters(self) -> list[str]:
        """Those that the experiment has not accepted."""
        accepted = self.audit.accepted if self.audit else {}
        checks = [row.check for row in self.rows if row.check not in accepted]
        return self._told(self._matters("doubt", *checks), _MOST_FAILURES) if checks else []


def print_audit(words: AuditWords) -> None:
    """In full, for `mse audit`."""
    t, styles = words.t, {"fail": "bold red", "doubt": "bold yellow"}
    rows = words.rows
    width = max(len(row.shown) for row in rows)
    for row in rows:
        line = f"{row.check:<11}{row.shown:<{width + 2}}{row.question}"
        terminal.say(line, "" if row.reason else styles.get(row.result, ""))
        for sentence in row.sentences:
            terminal.say(f"  - {sentence}")
        if row.reason:
            terminal.say(f"  {t('audit.reason')} {row.reason}")
    if words.sampling:
        terminal.say(f"\n{words.sampling}")
    if any(row.sentences and not row.reason and row.result in styles for row in rows):
        terminal.say(t("audit.how_to_accept"))
