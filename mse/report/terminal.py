"""Tables and progress in the terminal. Users' text is printed as it is, never as markup."""

from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import Console
from rich.progress import Progress
from rich.table import Table
from rich.text import Text

from mse.messages import speaking, tr, word
from mse.notices import Notice, as_notice
from mse.report.language import Language, language
from mse.report.wording import in_words

if TYPE_CHECKING:
    from mse.management.sheet import AdviceSheet

_told: ContextVar[set[str]] = ContextVar("told")
_STYLES = {"note": "", "warning": "bold yellow", "failure": "bold red"}


def console(stderr: bool = False) -> Console:
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False)


def say(text: str, style: str = "", stderr: bool = False) -> None:
    console(stderr).print(Text(text, style), soft_wrap=True)


def tell(notes: Iterable[Notice], stderr: bool = False) -> None:
    """Say the notes that this command has not yet said."""
    told = _told.get(set())
    for note in notes:
        if note not in told:
            say(note, stderr=stderr)
            told.add(note)


@contextmanager
def telling_once() -> Iterator[None]:
    token = _told.set(set())
    try:
        yield
    finally:
        _told.reset(token)


def warn(notices: Iterable[Notice], lang: str | None = None, stderr: bool = False) -> None:
    """Each under its level and code. A user's own estimator may give plain strings."""
    for each in map(as_notice, notices):
        line = language(lang)(f"notice.{each.level}", code=each.code, text=each)
        say(line, _STYLES[each.level], stderr)


def print_rows(
    headings: Iterable[str], rows: Iterable[Iterable[str]], names: int = 1, title: str = ""
) -> None:
    """A table whose first `names` columns are words. A row of one cell heads a group."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True, show_edge=False)
    headings = list(headings)
    table.show_header = any(headings)
    for position, heading in enumerate(headings):
        table.add_column(
            Text(heading), justify="left" if position < names else "right", overflow="fold"
        )
    for cells in map(list, rows):
        table.add_row(*map(Text, cells), style="bold" if len(cells) == 1 else None)
    screen = console()
    # A number cut in two would be misread, so a narrow terminal gets a table that runs over.
    screen.width = max(
        screen.width, screen.measure(table, options=screen.options.update_width(400)).maximum
    )
    screen.print(Text(f"\n{title}" if title else "", "bold"), table, "", sep="\n")


def print_frame(
    frame: Any,
    title: str = "",
    lang: str | None = None,
    worded: Collection[str] = (),
    model: str = "",
) -> None:
    """The `worded` columns hold the program's own names. Any other text is the user's."""
    t = language(lang)

    def shown(column: str, value: Any) -> str:
        if isinstance(value, float):
            return t.short(value, 5)
        if column in worded:
            return in_words(str(value), model, keyed=column == "name")
        return str(value) if isinstance(value, str) else word(str(value))

    with speaking(t.code):
        rows = (map(shown, frame.columns, row) for row in frame.itertuples(index=False))
        print_rows((in_words(str(column), model) for column in frame.columns), rows, title=title)


@contextmanager
def progress_bar(label: str, shown: bool) -> Iterator[Callable[[int, int], None] | None]:
    if not shown:
        yield None
        return
    with Progress(console=Console(stderr=True)) as bar:
        task = bar.add_task(label)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def working(label: str, shown: bool = True) -> AbstractContextManager[Any]:
    screen = console(stderr=True)
    return screen.status(Text(label)) if shown and screen.is_terminal else nullcontext()


def relabel(status: Any, label: str) -> None:
    """Of what `working` gave, which is None where nothing is shown."""
    if status is not None:
        status.update(Text(label))


@contextmanager
def fitting() -> Iterator[Callable[[int, int], None]]:
    """A spinner, which turns into a count once a posterior is sampled. A log gets each tenth."""
    screen = console(stderr=True)
    tenths: set[int] = set()

    def show(done: int, total: int) -> None:
        text = tr(
            "Sampling the posterior: {share:.0%} ({done:,} of {total:,} iterations)",
            share=done / total,
            done=done,
            total=total,
        )
        if status is not None:
            relabel(status, text if done < total else tr("Finishing"))
        elif 10 * done // total not in tenths:
            tenths.add(10 * done // total)
            screen.print(text)

    with working(tr("Fitting")) as status:
        yield show


def advice_rows(sheet: "AdviceSheet", t: Language) -> list[list[str]]:
    """Each stage's name, working and value. A line of a user's own rule goes by its own name."""
    rows = []
    for key, value, inputs in sheet.stages:
        numbers = {n: v if isinstance(v, str) else t.short(v, 5) for n, v in inputs.items()}
        try:
            working = t(f"sum.{key}", **numbers) if inputs else ""
        except KeyError:
            working = ", ".join(numbers.values())
        shown = (
            t.number(value, 2)
            if key.endswith("days")
            else t.short(value, 5 if sheet.data_end else 4)
        )
        rows.append([t.words.get(f"stage.{key}", key), working, shown])
    return rows


def print_advice(sheet: "AdviceSheet", t: Language) -> None:
    title = t("advice.title", name=sheet.procedure)
    title += t("advice.data_end", last=sheet.data_end) if sheet.data_end else ""
    print_rows(["", "", ""], advice_rows(sheet, t), names=2, title=title)
    if len(sheet.risk_curve):
        _print_risks(sheet, t)


def _print_risks(sheet: "AdviceSheet", t: Language) -> None:
    curve, rows = sheet.risk_curve, []
    for place, (f, catch, risk) in enumerate(curve[["f", "catch", "risk"]].to_numpy()):
        advised = f == sheet.summary.get("f_advice")
        if advised or place % 4 == 0 or place == len(curve) - 1:
            mark = t("advice.advised") if advised else ""
            rows.append([mark, t.number(f), t.number(catch), t.percent(risk)])
    headings = ["", "F", t(sheet.catch_label), t("indicator.p_collapse")]
    print_rows(headings, rows, title=t("advice.figure"))
    if sheet.uncertainty != "none":
        say(t(f"advice.uncertainty.{sheet.uncertainty}"))
