"""What a trial's title claims, where it says so plainly in English or Spanish."""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

from mse.formats.schema import Text

_QUANTITIES = {
    "recruits": r"recruit(ment|s)\b|recluta(miento|s)\b|productivi",
    "natural_mortality": r"natural mortality|mortalidad natural|(?-i:\bM\b)",
    "weight": r"\bweights?\b|\bpesos?\b",
    "steepness": r"steepness|escarpamiento",
    "catchability": r"catchability|capturabilidad",
}
_DIRECTIONS = {
    -1: r"\b(low(er)?|less|poor(er)?|weak(er)?|reduced|falls?|drops?|declines?|halve[sd]|"
    r"menor(es)?|menos|baj[oa]s?|pobres?|débil(es)?|reducid[oa]s?|cae|disminuye)\b",
    1: r"\b(high(er)?|greater|strong(er)?|increase[sd]|grows?|rises?|doubles?|"
    r"mayor(es)?|alt[oa]s?|fuertes?|crece|creciente|aumenta)\b",
}
#: With one of these words, a clause may be about something else than the quantity's level.
_OTHER_MATTER = (
    r"varia|sigma|error|correla|\bcv\b|noise|ruido|\bage\b|\bedad\b|\blag\b|\bno\b|\bnot\b|"
    r"believ|assum|estimat|\bcree|supon|supuest|estimad|\bif\b|\bsi\b|when|cuando|\bat\b"
)


class Claim(NamedTuple):
    quantity: str
    #: 1 for higher than the base, and -1 for lower.
    sign: int
    #: By how much, as a share of the base. NaN if it does not say.
    share: float
    text: str


def claims(*texts: Text) -> list[Claim]:
    """Each claim once, in whichever language makes it first."""
    found: dict[tuple, Claim] = {}
    for text in texts:
        for words in [text] if isinstance(text, str) else text.values():
            for claim in _claims_in(words):
                found.setdefault((claim.quantity, claim.sign, str(claim.share)), claim)
    return list(found.values())


def _claims_in(text: str) -> Iterator[Claim]:
    for clause in re.split(r"[;:]|,\s|\s(?:and|but|with|y|pero|con)\s", text):
        quantities, signs = (
            [key for key, words in table.items() if re.search(words, clause, re.IGNORECASE)]
            for table in (_QUANTITIES, _DIRECTIONS)
        )
        if len(quantities) == len(signs) == 1 and not re.search(_OTHER_MATTER, clause, re.I):
            yield Claim(str(quantities[0]), int(signs[0]), _share(clause), text)


def _share(clause: str) -> float:
    """Not of a rate, nor of a level such as "falls to 70%"."""
    percent = re.search(r"(\d+(?:[.,]\d+)?)\s*%", clause)
    if not percent or re.search(r"\b(year|año|anual|to|al?|of)\b", clause, re.IGNORECASE):
        return math.nan
    return float(percent[1].replace(",", ".")) / 100
