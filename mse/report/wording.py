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


def in_words(name: str, keyed: bool = False) -> str:
    """If `keyed`, the name follows its words, since options such as --fix ask for it."""
    if current_language() == ENGLISH:
        return name
    words = _worded(name)
    return f"{words} ({name})" if keyed and words.lower() != name.lower() else words


def _worded(name: str) -> str:
    for words in (word(name), language().term(name)):
        if words != name:
            return words
    for pattern, wording in _DERIVED.items():
        if found := re.fullmatch(pattern, name):
            return tr(wording, name=_worded(found[1]))
    # What follows the first part may be the user's own, as a fleet's name is.
    if (found := re.fullmatch(r"([^._]+)[._](.+)", name)) and word(found[1]) != found[1]:
        return f"{word(found[1])}, {word(found[2])}"
    return name
