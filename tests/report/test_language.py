import re
from string import Formatter
from typing import get_args

import pytest
from pydantic import BaseModel

from mse.management.estimate import ESTIMATORS
from mse.management.procedure import Procedure
from mse.management.rules import RULES
from mse.performance.scores import SCORED
from mse.population.model_spec import ModelSpec
from mse.report.language import language, languages
from mse.study.indicator_names import MEANS, MEDIANS
from mse.study.objectives import Judging
from tests.support import ROOT


def slots(code):
    return {
        key: {slot for _, slot, _, _ in Formatter().parse(text) if slot}
        for key, text in language(code).words.items()
    }


@pytest.mark.parametrize("code", languages())
def test_no_translation_is_missing(code):
    assert slots(code) == slots("en")
    sources = [path for pattern in ("*.py", "*.html") for path in (ROOT / "mse").rglob(pattern)]
    text = "".join(path.read_text(encoding="utf-8") for path in sources)
    used = {*re.findall(r"""\bt\(\s*["']([\w.]+\w)["']""", text)}
    used |= {
        f"{kind}.{name}" for kind in ("indicator", "meaning") for name in (*MEANS, *MEDIANS)
    } | {f"score.{name}" for name in SCORED}
    assert len(used) > 150 and used <= slots(code).keys()


def test_numbers_are_written_in_the_readers_style():
    english, spanish = language("en"), language("es")
    assert (english.number(1234.5, 1), spanish.number(1234.5, 1)) == ("1,234.5", "1\u00a0234,5")
    assert [english.percent(p) for p in (0, 0.001, 0.5, 0.999, 1)] == [
        "0%",
        "<1%",
        "50%",
        ">99%",
        "100%",
    ]
    assert [english.short(v) for v in (0, 100, 0.25, 5e-7, 1e20)] == [
        "0",
        "100",
        "0.25",
        "5e-07",
        "1e+20",
    ]


def test_every_key_of_a_study_has_words():
    def keys(kind):
        if isinstance(kind, type) and issubclass(kind, BaseModel):
            for key, field in kind.model_fields.items():
                if key not in ("title", "label", "sources", "units", "history", "posterior"):
                    yield from (key, *keys(field.annotation))
        for part in get_args(kind):
            yield from keys(part)

    kinds = (
        ModelSpec,
        Procedure,
        Judging,
        *RULES._built_in.values(),
        *ESTIMATORS._built_in.values(),
    )
    wanted = {key for kind in kinds for key in keys(kind)} | {
        *RULES._built_in,
        *ESTIMATORS._built_in,
    }
    assert wanted <= language("es").section("term").keys()
