"""Rebuilds the bundled operating models that are computed.

python -m scripts.rebuild [anchovy] [pomada-full] [pelagics] [mahi] [lengths]
"""

import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import brentq

import mse
from mse.assessment.fit import Fit
from mse.conditioning import study as conditioning
from mse.conditioning.draft import Draft
from mse.conditioning.patterns import recruitment_pattern
from mse.formats.tables import write_csv
from mse.formats.toml import merge, read_toml
from mse.population.age_structured import age_stock
from mse.population.model_spec import ModelSpec
from scripts import simulate

ROOT = Path(__file__).resolve().parents[1]


def write(name: str, draft: Draft, command: str, about: str) -> None:
    heading = f"{about}\nMade by `python -m scripts.rebuild {command}`."
    conditioning.write_model(draft, ROOT / "operating_models" / f"{name}.toml", heading)
    print(name, *draft.warnings, sep="\n  ")


def conditioned(fit: Fit, changes: dict, **calendar: int) -> Draft:
    draft = conditioning.draft_from(fit, calendar, force=False)
    draft = replace(draft, model=merge(draft.model, changes))
    return conditioning.checked(draft, fit.source)[1]


def as_simulated(draft: Draft) -> Draft:
    sources = dict(draft.model["sources"])
    sources["simulated"] = sources.pop("derived")
    return replace(draft, model=draft.model | {"sources": sources})


def life_of(biology: dict) -> simulate.Life:
    curves = biology["growth"] | biology["weight"] | biology["maturity"]
    return simulate.Life(**curves, m=biology["natural_mortality"], ages=biology["ages"])


def anchovy() -> None:
    """The same as `mse fit catch-at-age anchovy --draws 1000`, then `mse condition`."""
    fit = mse.fit("catch-at-age", "anchovy", draws=1000, diagnostics=False)
    note = {
        "en": (
            "Conditioned on a refit of the data of Orlando and others (2024), INIDEP. The "
            "reference points rest on their mean recruitment of 189,000 million; January "
            "weights are assumed."
        ),
        "es": (
            "Condicionado a un reajuste de los datos de Orlando y otros (2024), INIDEP. Los "
            "puntos de referencia usan su reclutamiento medio de 189 000 millones; los "
            "pesos de enero son supuestos."
        ),
    }
    published = ["biology", "reference", "recruitment.unfished_recruits"]
    derived = ["recruitment", "seasonal_catch", "fleets", "start"]
    draft = conditioned(
        fit, {"sources": {"note": note, "published": published, "derived": derived}}
    )
    # Assumed: the fleet takes each limit exactly.
    draft.model["fleets"]["fishery"]["implementation_sigma"] = 0.0
    scenarios = draft.model["scenarios"]
    del scenarios["high"]
    scenarios["base"]["title"] = {
        "en": "Recruitment as in 2013–2023",
        "es": "Reclutamiento como en 2013–2023",
    }
    scenarios["low"]["title"] = {
        "en": "Recruitment stays as in the poorest six years",
        "es": "El reclutamiento se mantiene como en los seis peores años",
    }
    write(
        "anchovy",
        draft,
        "anchovy",
        "From `mse fit catch-at-age anchovy --draws 1000` and `mse condition`.",
    )


def pomada_full() -> None:
    """Eighty simulated quarters of a stock with the industrial pomada's biology and seasons."""
    source, rng = (
        read_toml(ROOT / "operating_models/pomada-industrial.toml"),
        np.random.default_rng(2025),
    )
    life, fleet = life_of(source["biology"]), source["fleets"]["industrial"]
    f = np.linspace(0.4, 1.0, 80) * np.tile(fleet["seasonal"], 20) * rng.lognormal(0, 0.15, 80)
    regime = np.repeat([0.65, 1.52], 40) * np.exp(np.tile(source["recruitment"]["seasonal"], 20))
    gear = fleet["selectivity"]["peak"], fleet["selectivity"]["left"]
    settings = {"steps_per_year": 4, "first_year": 2005, "sigma_r": 0.87}
    with tempfile.TemporaryDirectory() as folder:
        recruits, bins = 600 * regime * rng.lognormal(0, 0.5, 80), np.linspace(3, 13.5, 36)
        path, _ = simulate.assessed_stock(
            Path(folder), life, bins, f, recruits, gear, rng, 1.176, settings
        )
        fit = mse.fit("integrated", path, draws=400, diagnostics=False)
    changes = {
        "title": {
            "en": "Pomada shrimp, on a simulated history",
            "es": "Camarón pomada, con una historia simulada",
        },
        "fleets": {"fishery": {"implementation_sigma": fleet["implementation_sigma"]}},
        "sources": {
            "note": {
                "en": (
                    "SIMULATED. The study's data are not published, so 80 quarters were "
                    "simulated from its biology and fitted with the integrated model."
                ),
                "es": (
                    "SIMULADO. Los datos del estudio no están publicados: se simularon 80 "
                    "trimestres con su biología y se ajustaron con el modelo integrado."
                ),
            }
        },
    }
    write(
        "pomada-full",
        as_simulated(conditioned(fit, changes)),
        "pomada-full",
        "SIMULATED data: no real fishery's.",
    )


def mahi() -> None:
    """A depletion fit to six fleets' simulated catches, and a production fit to its biomass."""
    series, catches, climate = (
        ROOT / f"datasets/mahi-simulated-{name}.csv" for name in ("biomass", "catches", "climate")
    )
    write_csv(series, example := simulate.production_series())
    write_csv(climate, example[["step", "climate"]])
    table, pulses, truth = simulate.mahi(example["climate"].to_numpy())
    write_csv(catches, table.map(lambda v: float(f"{v:.5g}") if isinstance(v, float) else v))
    groups = {name: fleet[0] for name, fleet in simulate.MAHI_FLEETS.items()}
    with tempfile.TemporaryDirectory() as folder:
        depletion = mse.fit(
            "depletion", catches, pulses=pulses, structure="separate", groups=groups, out=folder
        )
        fit = mse.fit("production", folder, climate=climate, draws=500, sampler="laplace")
    ratios = depletion.tables["series"][["biomass", "biomass_uncorrected"]].div(truth, axis=0)
    print(ratios.median(), fit.tables["regimes"], *depletion.warnings, *fit.warnings, sep="\n")
    changes = {
        "title": {
            "en": "Mahi of the south-east Pacific, on simulated data",
            "es": "Dorado del Pacífico sureste, con datos simulados",
        },
        "sources": {
            "note": {
                "en": (
                    "SIMULATED. The data of Roa-Ureta and others (2026) are not published, so six "
                    "fleets' catch, effort and mean weight, and a climate index, were simulated at "
                    "their scale. The model is a production fit to the bias-corrected biomass of a "
                    "depletion fit, which was given the true months of recruitment. That fit's "
                    "error in the stock's size is not carried on, so tonnes are less certain than "
                    "they look."
                ),
                "es": (
                    "SIMULADO. Los datos de Roa-Ureta y otros (2026) no están publicados: se "
                    "simularon a su escala la captura, el esfuerzo y el peso medio de seis flotas, "
                    "y un índice climático. El modelo es un ajuste de producción a la biomasa, con "
                    "el sesgo corregido, de un ajuste de depleción que recibió los meses "
                    "verdaderos de reclutamiento. El error de ese ajuste en el tamaño de la "
                    "población no se traslada, así que las toneladas son menos seguras de lo que "
                    "parecen."
                ),
            }
        },
    }
    source = "the depletion fit to mahi-simulated-catches"
    draft = conditioned(replace(fit, source=source), changes, steps_per_year=12, first_year=2009)
    write("mahi", as_simulated(draft), "mahi", "SIMULATED data: no real fishery's.")


def lengths() -> None:
    """The tutorial's spreadsheet: eight simulated quarterly samples of the artisanal pomada."""
    source, rng = (
        read_toml(ROOT / "operating_models/pomada-artisanal.toml"),
        np.random.default_rng(1),
    )
    bins = np.linspace(3, 13.5, 36).round(1)
    proportions, _ = simulate.equilibrium_lengths(life_of(source["biology"]), bins, 1.9, 7.07, 0.78)
    quarters = [f"{year}-Q{quarter}" for year in (2023, 2024) for quarter in range(1, 5)]
    samples = {name: rng.multinomial(400, proportions) for name in quarters}
    write_csv(
        ROOT / "datasets/pomada-simulated-lengths.csv", pd.DataFrame({"length": bins} | samples)
    )


def pelagics() -> None:
    for name, stock in read_toml(ROOT / "scripts/pelagics/stocks.toml").items():
        table = pd.read_csv(ROOT / f"scripts/pelagics/{name}.csv")
        model = pelagic_model(name, stock, table)
        history = table[["step", "ssb", "f"]][:-1]
        about = f"From the published results of Canales and Jurado (2023), Table {stock['table']}."
        write(
            f"pelagic-{name}",
            Draft(model, pd.DataFrame(), {}, [], history=history),
            "pelagics",
            about,
        )


def pelagic_model(name: str, stock: dict, table: pd.DataFrame) -> dict:
    # The table's ratios have two decimals, so the reference points come from all its years.
    b0, f_target = (
        table["ssb"].sum() / table["b_ratio"].sum() / 0.4,
        table["f"].sum() / table["f_ratio"].sum(),
    )
    pattern, last = recruitment_pattern(np.log(table["r_over_r0"].to_numpy()), 1), table.iloc[-1]
    biology = {
        key: stock[key]
        for key in ("ages", "natural_mortality", "spawning_time", "growth", "weight")
    }
    biology["maturity"] = {"l50": stock["l50"], "l95": round(1.15 * stock["l50"], 2)}
    biology["length_bins"] = {
        "first": 2.0,
        "last": float(round(1.4 * stock["growth"]["l_inf"])),
        "width": 0.5,
    }
    gear = {"shape": "double-normal", "left": stock["left"]}
    model = {
        "title": {"en": f"{stock['en']} ({name}), Ecuador", "es": f"{stock['es']}, Ecuador"},
        "stock": name,
        "first_year": int(last["step"]),
        "biology": biology,
        "recruitment": {
            "unfished_ssb": round(b0),
            "steepness": 1.0,
            "sigma": round(pattern.sigma, 3),
            "autocorrelation": round(pattern.autocorrelation, 3),
        },
        "fleets": {"seiners": {"selectivity": gear, "implementation_sigma": 0.1}},
        "observation": {"catch_sigma": 0.05, "cpue": {"sigma": 0.2}},
        "reference": {"target": 0.4, "limit": 0.2},
        "start": {"b_over_target": float(last["b_ratio"]), "f_over_target": float(last["f_ratio"])},
    }

    def excess(peak: float) -> float:
        gear["peak"] = peak
        return (
            age_stock(ModelSpec.model_validate(model))
            .benchmark.equilibrium(np.array([[f_target]]))
            .spr[0]
            - 0.4
        )

    gear["peak"] = round(brentq(excess, 1.0, 2 * stock["growth"]["l_inf"]), 3)
    recent = round(float(table["r_over_r0"][-10:].mean()), 2)
    return model | {
        "sources": {
            "published": [
                "biology",
                "recruitment.steepness",
                "fleets.seiners.selectivity.left",
                "reference",
                "start",
            ],
            "derived": ["recruitment", "fleets.seiners.selectivity.peak"],
            "assumed": [
                "biology.maturity.l95",
                "biology.length_bins",
                "fleets.seiners.implementation_sigma",
                "observation",
            ],
            "note": {
                "en": (
                    f"Conditioned on Table {stock['table']} of Canales and Jurado (2023). The "
                    "selectivity peak is solved for their target F."
                ),
                "es": (
                    f"Condicionado a la Tabla {stock['table']} de Canales y Jurado (2023). El "
                    "pico de selectividad se resuelve para su F objetivo."
                ),
            },
        },
        "scenarios": {
            "base": {
                "label": {"en": "Base", "es": "Base"},
                "title": {"en": "Long-term recruitment", "es": "Reclutamiento de largo plazo"},
            },
            "recent": {
                "label": {"en": "Recent recruitment", "es": "Reclutamiento reciente"},
                "title": {
                    "en": f"Recruitment as in 2013–2022 (× {recent})",
                    "es": f"Reclutamiento como en 2013–2022 (× {recent})".replace(".", ","),
                },
                "recruitment": {"productivity": recent},
            },
        },
    }


if __name__ == "__main__":
    jobs = {
        "anchovy": anchovy,
        "pomada-full": pomada_full,
        "pelagics": pelagics,
        "mahi": mahi,
        "lengths": lengths,
    }
    for job in sys.argv[1:] or jobs:
        jobs[job]()
