"""The keys of the key reference, and those of them that a study uses.

A key is named by its heading in `docs/keys.md`, as in "`recruitment`: steepness". Each choice
of a key counts too, as in "`recruitment`: curve = ricker", and so does each kind of rule.
"""

from functools import cache
from typing import Literal, get_args, get_origin

from scripts.keys.described import alternatives, is_table, keys_of
from scripts.keys.files import FILES, KINDS
from scripts.keys.manual import sections

MODEL, PROCEDURE, EXPERIMENT = (file.spec for file in FILES[:3])


@cache
def _study_sections():
    """Those of the three files of a study, which the reference lists first."""
    found = sections()
    return {spec: found[spec] for spec in list(found)[: list(found).index(FILES[3].spec)]}


def _choices(key):
    kinds = (kind for kind, _ in alternatives(key.annotation) if get_origin(kind) is Literal)
    return [choice for kind in kinds for choice in get_args(kind)]


def all_keys():
    names = set()
    for section in _study_sections().values():
        names.add(section.heading)
        for key in section.keys:
            name = f"{section.heading}: {key.name}"
            names |= {name, *(f"{name} = {choice}" for choice in _choices(key))}
    return names


def keys_in(study):
    files = [(MODEL, model) for model in study.models.values()]
    files += [(PROCEDURE, study.procedures), (EXPERIMENT, study.experiment)]
    return {name for spec, document in files for name in _used(spec, document)}


def _used(spec, table):
    # A rule has the keys of its kind and of all rules. A scenario or a variant has its file's.
    known, kind = _study_sections(), KINDS.get(spec, {}).get(table.get("kind"))
    file = {"`scenarios.NAME`": MODEL}.get(known[spec].heading) if spec in known else PROCEDURE
    own = [known[each] for each in (kind, spec, file) if each in known]
    yield from (section.heading for section in own)
    for key in keys_of(kind or spec):
        if key.name in table:
            value = table[key.name]
            heading = next(s.heading for s in own if key.name in [k.name for k in s.keys])
            yield from (f"{heading}: {key.name}", f"{heading}: {key.name} = {value}")
            yield from _inside(key.annotation, value)


def _inside(annotation, value):
    for kind, _ in alternatives(annotation):
        if is_table(kind) and isinstance(value, dict):
            yield from _used(kind, value)
        elif get_origin(kind) is dict and isinstance(value, dict):
            yield from (
                name for each in value.values() for name in _inside(get_args(kind)[1], each)
            )
        elif get_origin(kind) is list and isinstance(value, list) and isinstance(value[0], dict):
            yield from (name for each in value for name in _inside(get_args(kind)[0], each))
