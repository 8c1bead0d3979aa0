"""What an audit found, and the form in which a result keeps it."""

import json
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import pandas as pd
import xarray as xr

from mse.formats.schema import Text
from mse.messages import current_language
from mse.notices import Notice
from mse.study.objectives import CHECKS

_RESULT_OF_LEVEL = {"failure": "fail", "warning": "doubt", "note": "none"}
_GRAVEST_FIRST = ("fail", "doubt", "pass", "none")
_COLUMNS = ("check", "om", "procedure", "expected", "found", "result", "about", "message")


class Outcome(NamedTuple):
    """One comparison. It passed if it has no notice, and was not made if that is a note."""

    about: str
    expected: float = math.nan
    found: float = math.nan
    notice: Notice | None = None


def compared(about: str, expected: float, found: float, agree: object, problem: Notice) -> Outcome:
    return Outcome(about, float(expected), float(found), None if agree else problem)


class Finding(NamedTuple):
    check: str
    om: str
    procedure: str
    outcome: Outcome


@dataclass(frozen=True)
class Audit:
    findings: list[Finding]
    #: The reason for which the experiment accepts the findings of a check.
    accepted: Mapping[str, Text] = field(default_factory=dict)

    def result_of(self, finding: Finding) -> str:
        """To accept a failure makes it a matter of judgement, and so a doubt."""
        notice = finding.outcome.notice
        result = "pass" if notice is None else _RESULT_OF_LEVEL[notice.level]
        return "doubt" if result == "fail" and finding.check in self.accepted else result

    @property
    def results(self) -> dict[str, str]:
        """The gravest result of each check."""
        found = {(finding.check, self.result_of(finding)) for finding in self.findings}
        return {
            check: next((each for each in _GRAVEST_FIRST if (check, each) in found), "none")
            for check in CHECKS
        }

    def messages(self, result: str, checks: Iterable[str], lang: str) -> list[list[Notice]]:
        """The distinct messages of the findings with a result, in a list for each matter."""
        wanted = set(checks)
        matters: dict[tuple[str, str], dict[Notice, None]] = {}
        for finding in self.findings:
            notice = finding.outcome.notice
            if notice and finding.check in wanted and self.result_of(finding) == result:
                matter = matters.setdefault((finding.check, finding.outcome.about), {})
                matter[notice.in_language(lang)] = None
        return [list(matter) for matter in matters.values()]

    def table(self, lang: str | None = None) -> pd.DataFrame:
        lang, rows = lang or current_language(), []
        for finding in self.findings:
            about, expected, found, notice = finding.outcome
            result = self.result_of(finding)
            message = str(notice.in_language(lang)) if notice else ""
            reason = self.accepted.get(finding.check, "") if result == "doubt" else ""
            if isinstance(reason, dict):
                reason = reason.get(lang) or next(iter(reason.values()))
            rows.append((*finding[:3], expected, found, result, about, message, reason))
        return pd.DataFrame(rows, columns=[*_COLUMNS, "accepted"])

    def stored(self) -> str:
        """JSON. A message is kept as its template and values, to be said in any language."""
        rows = [
            {"check": check, "om": om, "procedure": procedure}
            | outcome._asdict()
            | {"notice": outcome.notice and _parts(outcome.notice)}
            for check, om, procedure, outcome in self.findings
        ]
        return json.dumps({"findings": rows, "accepted": self.accepted}, default=float)


def _parts(notice: Notice) -> list:
    """What it is made from, in the order of its constructor."""
    return [vars(notice)[name] for name in ("code", "level", "place", "_template", "_values")]


def audit_of(result: xr.Dataset) -> Audit | None:
    """None for a result that was not audited, or whose audit cannot be read."""
    try:
        stored = json.loads(result.attrs["audit"])
        return Audit([_finding(row) for row in stored["findings"]], dict(stored["accepted"]))
    except (LookupError, ValueError, TypeError, AttributeError):
        return None


def _finding(row: dict) -> Finding:
    notice = Notice(*row["notice"]) if row["notice"] else None
    outcome = Outcome(row["about"], float(row["expected"]), float(row["found"]), notice)
    return Finding(row["check"], row["om"], row["procedure"], outcome)
