"""The table of notices' codes, from every call in the source that makes a notice."""

import ast
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from string import Formatter

import mse
from mse.notices import GENERAL
from mse.report.language import language

PACKAGE = Path(mse.__file__).parent
#: The constructors of mse/notices.py, and the level that each gives.
LEVELS = {"notice": "warning", "note": "note", "failure": "failure"}

OPENING = """\
# Warnings and their codes

<!-- `make keys` writes this page from the source. Do not edit it. -->

Every warning is a notice. It is a string, and it also has a `code`, a `level` and a `place`: the
file, scenario, procedure or key that it is about, which may be empty. The code is the same in every
language and release, so filter by the code and not by the words.

```python
import mse

fit = mse.fit("lbpa", "pomada-simulated-lengths", biology="pomada-industrial")
for warning in fit.warnings:
    if warning.code != "f-uncertain":
        print(warning.code, warning.level, warning.place, warning)
```

`mse.run` and `mse.check` raise theirs as Python warnings of the class `StudyWarning`, with the same
three attributes.

```python
import warnings

import mse
from mse.errors import StudyWarning

with warnings.catch_warnings(record=True, action="always") as caught:
    mse.check("pomada-industrial")
codes = {each.message.code for each in caught if each.category is StudyWarning}
```

The terminal shows the code, as in `Warning [not-converged]: …`. With `--json`, a command that gives
`warnings` also gives `notices`, a list of `code`, `level`, `place` and `message`, with the gravest
first. It includes the notes on how each table was read. A fit's `fit.json` has such a list too.

| level | means |
| --- | --- |
| `failure` | A number contradicts the study. |
| `warning` | A number may not be what you meant. |
| `note` | The program tells what it did. |

## The codes

Braces stand for the names and numbers of your own case. A code with several rows has one meaning,
in several wordings.

| code | level | message |
| --- | --- | --- |
"""
_GENERAL = "Any words without a code: those of a fit from an earlier release, or of a library."


@dataclass(frozen=True)
class Use:
    """One call that makes a notice. What is not written out in the call is empty here."""

    code: str
    level: str
    english: str
    where: str


def sources() -> dict[str, ast.Module]:
    return {
        path.relative_to(PACKAGE).as_posix(): ast.parse(path.read_text(encoding="utf-8"))
        for path in sorted(PACKAGE.rglob("*.py"))
    }


def uses_in(file: str, tree: ast.Module) -> Iterator[Use]:
    # Other files have functions of these names, so only those imported from mse.notices count.
    levels = {
        name.asname or name.name: LEVELS[name.name]
        for node in ast.walk(tree)
        if isinstance(node, ast.ImportFrom) and node.module == "mse.notices"
        for name in node.names
        if name.name in LEVELS
    }
    constants = _constants(tree)
    for call in (node for node in ast.walk(tree) if isinstance(node, ast.Call)):
        code, words, level = [*(_text(each, constants) for each in call.args), "", "", ""][:3]
        where = f"{file}, line {call.lineno}"
        if isinstance(call.func, ast.Name) and call.func.id in levels:
            yield Use(code, levels[call.func.id], words, where)
        elif isinstance(call.func, ast.Attribute) and call.func.attr == "notice":
            yield Use(code, level or "warning", language("en").words.get(words, ""), where)


def _constants(tree: ast.Module) -> dict[str, str]:
    """A template may be kept at the top of its file, as `NAME = template("…")`."""
    return {
        ast.unparse(node.targets[0]): _text(node.value, {})
        for node in tree.body
        if isinstance(node, ast.Assign)
    }


def _text(node: ast.expr, constants: dict[str, str]) -> str:
    match node:
        case ast.Constant(value=str(text)):
            return text
        case ast.Call(func=ast.Name(id="template"), args=[inner]):
            return _text(inner, constants)
        case ast.Name(id=name):
            return constants.get(name, "")
    return ""


def uses() -> list[Use]:
    return [use for file, tree in sources().items() for use in uses_in(file, tree)]


def page() -> str:
    rows = {(use.code, use.level, _cell(use.english)) for use in uses() if use.code}
    rows.add((GENERAL, "warning or note", _GENERAL))
    return OPENING + "".join(f"| `{row[0]}` | {row[1]} | {row[2]} |\n" for row in sorted(rows))


def _cell(english: str) -> str:
    """Without the formats of its numbers, and with nothing that would break the table."""
    parts = Formatter().parse(english)
    plain = "".join(text + (f"{{{name}}}" if name else "") for text, name, *_ in parts)
    return " ".join(plain.replace("|", "\\|").split())
