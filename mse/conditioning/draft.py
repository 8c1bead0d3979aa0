"""An operating model as conditioning makes it, before it is checked and written."""

from dataclasses import dataclass, field

import pandas as pd

from mse.assessment.fit import Fit
from mse.assessment.integrated.inputs import Inputs
from mse.formats.toml import Document
from mse.messages import template, tr, word
from mse.notices import Notice

#: Assumed where a fit says nothing of them, and marked so in the file.
ASSUMED_IMPLEMENTATION_SIGMA = 0.2
ASSUMED_CPUE_SIGMA = 0.2
ASSUMED_REGIMES = (0.7, 1.3)
ASSUMED_SHORTCUT = {"kind": "shortcut", "sigma": 0.2}
#: Why a value is assumed. These stay in English until they are told, so they can be compared.
HELD, NOT_IN_FIT = template("held fixed in the fit"), template("the fit says nothing of it")
#: The scenario that draws its years from a draft's `recent_years`.
RESAMPLED = "varying-biology"


@dataclass(frozen=True)
class Draft:
    model: Document
    #: A column for each key of the model that varies by draw.
    posterior: pd.DataFrame
    #: A procedure file to start from.
    procedures: Document
    #: What was taken, and from where.
    provenance: list[tuple[str, str]]
    warnings: list[Notice] = field(default_factory=list)
    history: pd.DataFrame = field(default_factory=pd.DataFrame)
    #: The real series that procedures go on from, and the samples of lengths.
    data: pd.DataFrame = field(default_factory=pd.DataFrame)
    lengths: pd.DataFrame = field(default_factory=pd.DataFrame)
    #: The biology of the last years, as a file of `by_year`.
    recent_years: pd.DataFrame = field(default_factory=pd.DataFrame)
    #: The assessment that a full MSE goes on from.
    assessment: Inputs | None = None
    #: Each key of the model that was not estimated, and why.
    assumed: dict[str, str] = field(default_factory=dict)
    #: What to do about it, if nothing says how long a step is.
    calendar_doubt: Notice | None = None


def assumed_regimes() -> tuple[str, str]:
    low, high = ASSUMED_REGIMES
    return tr("low and high regimes"), tr(
        "assumed: productivity × {low} and {high}", low=low, high=high
    )


def words(en: str, es: str) -> Document:
    return {"en": en, "es": es}


#: Each rule's label and title.
_RULES = {
    "ramp": (
        words("Ramp", "Rampa"),
        words(
            "The target F, cut in proportion when the stock is below its target",
            "La F objetivo, reducida en proporción si la biomasa está bajo su objetivo",
        ),
    ),
    "linear": (
        words("Linear", "Lineal"),
        words("F rises and falls with the stock", "La F sube y baja con la biomasa"),
    ),
    "constant": (
        words("Constant F", "F constante"),
        words("The target F every year", "La F objetivo todos los años"),
    ),
    "hockey-stick": (
        words("Hockey stick", "Palo de hockey"),
        words(
            "From no fishing at the limit to the target F at the target",
            "De no pescar en el límite a la F objetivo en el objetivo",
        ),
    ),
}


def four_rules(estimator: Document) -> Document:
    variants = {
        kind: {"label": label, "title": title, "rule": {"kind": kind}}
        for kind, (label, title) in _RULES.items()
    }
    return {"control": "effort", "estimator": estimator, "variants": variants}


def productivity_scenarios(low: float, high: float, table: str = "recruitment") -> Document:
    def changed(factor: float, label: Document) -> Document:
        shown = f"{factor:.2f}"
        title = words(f"Productivity × {shown}", f"Productividad × {shown.replace('.', ',')}")
        return {"label": label, "title": title, table: {"productivity": round(float(factor), 3)}}

    return {
        "base": {
            "label": words("Base", "Base"),
            "title": words("As assessed", "Según la evaluación"),
        },
        "low": changed(low, words("Low productivity", "Productividad baja")),
        "high": changed(high, words("High productivity", "Productividad alta")),
    }


def note(source: str, en: str = "", es: str = "") -> Document:
    return {
        "en": f"Conditioned on {source}. {en}".strip(),
        "es": f"Condicionado a {source}. {es}".strip(),
    }


def observed(series: pd.DataFrame, *indices: str) -> pd.DataFrame:
    """A fit's steps, catch and indices, as `history.data`. An index of 0 is missing."""
    seen = {name: series[name].where(series[name] > 0) for name in indices}
    return series[["step", "catch"]].assign(**seen).dropna(axis=1, how="all")


def varying(columns: Document) -> pd.DataFrame:
    """The columns that differ between draws."""
    table = pd.DataFrame(columns)
    return table.loc[:, table.nunique() > 1]


def posterior_origin(fit: Fit) -> tuple[str, str]:
    sampler = "NUTS" if "r_hat_max" in fit.summary else "Laplace"
    return word("posterior"), tr("{count} {sampler} draws", count=len(fit.draws), sampler=sampler)
