"""The names of printed columns and rows in words. In English they are the files' own keys."""

import re

from mse.messages import ENGLISH, current_language, template, tr, word
from mse.report.language import language

#: Names that are built on another name, as msy_se is on msy.
_DERIVED = {
    "(.+)_se": template("{name}, standard error"),
    "(.+)_mean": template("{name}, posterior mean"),
    "(.+)_sd": template("{name}, posterior standard deviation"),
    "(.+)_last": template("{name} at the end"),
    "believed_(.+)": template("{name}, as managers believe it"),
    "mohn_rho_(.+)": template("Mohn's rho of {name}"),
    "objective_(.+)": template("objective function: {name}"),
    "effective_size_(.+)": template("effective sample size: {name}"),
}


def in_words(name: str, model: str = "", keyed: bool = False) -> str:
    """A name may mean something else in each `model`.

    If `keyed`, the name follows its words, since options such as --fix ask for it.
    """
    if current_language() == ENGLISH:
        return name
    words = _worded(name, model)
    return f"{words} ({name})" if keyed and words.lower() != name.lower() else words


def _worded(name: str, model: str) -> str:
    if words := _listed(name, model):
        return words
    for pattern, wording in _DERIVED.items():
        if found := re.fullmatch(pattern, name):
            return tr(wording, name=_worded(found[1], model))
    if "." in name:
        return language().key(name)
    # What follows a known name is a regime, a block or one of the user's fleets.
    for cut in reversed([place for place, letter in enumerate(name) if letter == "_"]):
        if words := _listed(name[:cut], model):
            rest = name[cut + 1 :]
            return f"{words}, {word(rest) if model == 'production' else rest}"
    return name


def _listed(name: str, model: str) -> str:
    found = (word(key) for key in (f"{model}.{name}", name) if word(key) != key)
    term = language().term(name)
    return next(found, term if term != name else "")
