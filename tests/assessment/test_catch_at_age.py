import shutil

import numpy as np
import pytest

import mse
from mse.assessment.catch_at_age.inputs import read_inputs
from mse.formats.toml import read_toml
from scripts import published
from tests.support import ROOT


@pytest.fixture(scope="module")
def fit():
    pytest.importorskip("jax")
    return mse.fit("catch-at-age", "anchovy")


@pytest.fixture
def edited(tmp_path):
    def read(name, edit):
        shutil.copytree(ROOT / "datasets/anchovy", tmp_path / "anchovy")
        path = tmp_path / f"anchovy/{name}.csv"
        path.write_text(edit(path.read_text(encoding="utf-8")), encoding="utf-8")
        return read_inputs(
            shutil.copyfile(ROOT / "datasets/anchovy.toml", tmp_path / "anchovy.toml")
        )

    return read


@pytest.mark.parametrize(
    ("names", "tolerance"),
    [
        (["mean_biomass", "mean_ssb", "biomass_last"], {"rel": 0.1}),
        (["selectivity_1", "selectivity_2", "selectivity_3"], {"abs": 0.03}),
        (["unfished_ssb_per_recruit", "f66", "f40"], {"rel": 0.04}),
        (["b_target", "b_limit"], {"rel": 0.02}),
    ],
)
def test_the_reports_figures(fit, names, tolerance):
    assert fit.converged
    assert [fit.summary[name] for name in names] == pytest.approx(
        [published.ANCHOVY[name] for name in names], **tolerance
    )


def test_gamma_is_table_1s():
    np.testing.assert_allclose(
        read_inputs(ROOT / "datasets/anchovy.toml").gamma, published.GAMMA, atol=0.01
    )


def test_the_profile_of_tau_is_its_prior(fit):
    """The data say next to nothing of τ, and its prior is normal."""
    profile = fit.tables["profiles"].query("name == 'tau'")
    np.testing.assert_allclose(
        profile["rise"], 0.5 * ((profile["value"] - 0.77) / 0.1) ** 2, atol=0.1
    )
    assert fit.tables["profiles"]["rise"].min() > -1e-3


def test_the_bundled_model_is_this_fits(fit, tmp_path):
    made = mse.condition(fit, tmp_path / "model.toml")
    ours, bundled = (
        read_toml(made.operating_model),
        read_toml(ROOT / "operating_models/anchovy.toml"),
    )
    assert ours["start"]["numbers"] == pytest.approx(bundled["start"]["numbers"], rel=1e-3)


def test_the_reports_number_style_reads_correctly(edited):
    def spanish(text):
        rows = (line.split(",") for line in text.splitlines()[1:])
        return "Año;Biomasa;SSB\n" + "".join(
            f"{y};{int(b):,};{int(s):,}\n".replace(",", ".") for y, b, s in rows
        )

    inputs = edited("surveys", spanish)
    assert (inputs.biomass[3], inputs.ssb[3]) == (1_431_139, 842_302)


def test_a_dash_for_a_weight_takes_the_ages_mean_and_is_noted():
    inputs = read_inputs(ROOT / "datasets/anchovy.toml")
    assert inputs.catch_weight[18, 0] == pytest.approx(
        np.delete(inputs.catch_weight[:, 0], 18).mean()
    )
    assert "catch_weight.csv, line 20, column 'age_1'" in inputs.notes[0]


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        (
            "stock_weight",
            "\n1990,",
            "\n1989,",
            "stock_weight.csv, line 2.*1989 is not a year of the catch table",
        ),
        ("maturity", "1995,0.52,1,1,1,1,1\n", "", "maturity.csv: the year 1995 is missing"),
        ("catch", "\n1993,", "\n1994,", "catch.csv, line 5.*1994 follows 1992"),
        ("catch", ",11609", ",116090", "line 2.*do not add up"),
        ("catch_at_age", "\n1990,2,", "\n1990,1,", "line 3.*twice"),
    ],
)
def test_tables_that_do_not_line_up_are_refused(edited, name, old, new, message):
    with pytest.raises(mse.InputError, match=message):
        edited(name, lambda text: text.replace(old, new))
