"""Indicators that users add with `@mse.indicator`."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from mse.errors import InputError
from mse.formats.schema import Text
from mse.management.registry import plugin_in_hand
from mse.messages import tr
from mse.study.indicator_names import is_built_in, lower_is_better, split_percentile


@dataclass(frozen=True)
class OwnIndicator:
    #: From some futures to a value for each.
    function: Callable[[Any], Any]
    title: Text
    lower_is_better: bool


_known: dict[str, OwnIndicator] = {}
#: Those that a table shows unasked: a script's own, and those of the latest call's plugins.
_of_script: set[str] = set()
_of_plugins: set[str] = set()


def register(name: str, indicator: OwnIndicator) -> None:
    if not re.fullmatch(r"[^\W\d][\w-]*", name) or re.search(r"_(se|p\d+)$", name):
        raise InputError(
            tr(
                "@mse.indicator: '{name}' cannot name a column. Use letters, digits and _, and do "
                "not end in _se or in a percentile such as _p10.",
                name=name,
            )
        )
    if is_built_in(name) or name in ("om", "procedure", "failed_estimates"):
        raise InputError(
            tr("@mse.indicator: '{name}' is built in. Give yours another name.", name=name)
        )
    _known[name] = indicator
    (_of_plugins if plugin_in_hand() else _of_script).add(name)


def forget_plugins() -> None:
    _of_plugins.clear()


def own_indicators(also: Iterable[str] = ()) -> dict[str, OwnIndicator]:
    """Those in force, and any of `also` that this process has met."""
    wanted = {*_of_script, *_of_plugins, *also}
    return {name: indicator for name, indicator in _known.items() if name in wanted}


def better_sign(name: str) -> int:
    """1 if more of an indicator is better, and -1 if less is."""
    own = _known.get(split_percentile(name)[0])
    return -1 if (own.lower_is_better if own else lower_is_better(name)) else 1
