"""The commands of the fits, made from the declarations of their options."""

from collections.abc import Callable, Sequence
from inspect import Parameter, Signature, signature
from types import GenericAlias, UnionType
from typing import Annotated, Any, TypeVar, get_args, get_origin

import typer

from mse.assessment.options import Option, declared
from mse.cli import options as o
from mse.errors import InputError
from mse.messages import tr

Command = TypeVar("Command", bound=Callable[..., None])


def _priors(texts: list[str]) -> dict[str, tuple[float, float]]:
    priors = {}
    for text in texts:
        name, numbers = o.split(text, "=", "--prior", tr("NAME=MEDIAN:LOG_SD"))
        median, sd = o.split(numbers, ":", "--prior", tr("NAME=MEDIAN:LOG_SD"))
        priors[name] = o.number(median, "--prior"), o.number(sd, "--prior")
    return priors


def _pulse(text: str) -> tuple[str, int]:
    fleet, step = o.split(text, ":", "--pulse", tr("FLEET:STEP"))
    if not step.lstrip("-").isdecimal():
        raise InputError(
            tr("--pulse: '{text}' should be written FLEET:STEP, with a whole step.", text=text)
        )
    return fleet, int(step)


def _likelihoods(texts: list[str]) -> list[str] | dict[str, str]:
    parts = [part.strip().rpartition("=") for text in texts for part in text.split(",")]
    by_fleet = any(fleet for fleet, _, _ in parts)
    return {fleet: kind for fleet, _, kind in parts} if by_fleet else [kind for _, _, kind in parts]


#: The options that are typed in a form of their own, once or more, and how each is read.
_FORMS: dict[str, Callable[[list[str]], object]] = {
    "fix": lambda texts: o.assignments(texts, "--fix"),
    "priors": _priors,
    "pulses": lambda texts: [_pulse(text) for text in texts],
    "groups": lambda texts: dict(o.split(t, "=", "--group", tr("FLEET=GROUP")) for t in texts),
    "likelihood": _likelihoods,
}


def read(typed: dict[str, Any]) -> dict[str, Any]:
    """The options that were given, as Python takes them."""
    given = {name: value for name, value in typed.items() if value not in (None, [], ())}
    return {name: _FORMS[name](value) if name in _FORMS else value for name, value in given.items()}


def taking(options: type) -> Callable[[Command], Command]:
    """Shows Typer each declared option in the place of a command's `**typed`, after its file."""

    def declare(command: Command) -> Command:
        file, *output, _ = signature(command).parameters.values()
        flags = [_flag(name, *declaration) for name, declaration in declared(options).items()]
        every = [file, *flags, *output]
        vars(command)["__signature__"] = Signature(every)
        command.__annotations__ = {parameter.name: parameter.annotation for parameter in every}
        command.__doc__ = options.__doc__
        return command

    return declare


def _flag(name: str, kind: Any, option: Option) -> Parameter:
    kinds = get_args(kind) if get_origin(kind) is UnionType else (kind,)
    listed = [get_args(one)[0] for one in kinds if get_origin(one) is Sequence]
    typed, default = kinds[0], option.default
    if listed or name in _FORMS:
        typed = list[str] if name in _FORMS else GenericAlias(list, listed[0])
        default = [default] if isinstance(default, str) else default or None
    names = [option.flag] if option.flag else []
    shown = typer.Option(*names, help=option.help, show_default=bool(default))
    annotation = Annotated[typed | None, shown]  # type: ignore[valid-type]
    return Parameter(name, Parameter.KEYWORD_ONLY, default=default, annotation=annotation)
