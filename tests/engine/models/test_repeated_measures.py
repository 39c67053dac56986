"""Several maps from each person, and which row goes with which map."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.stats.anova import AnovaRM

import soglia
from tests.analyses import codes, voxels
from tests.detections import detections

TABLE = pd.DataFrame(
    [(person, a, b) for person in range(8) for a in "xyz" for b in "uv"],
    columns=["subj_id", "a", "b"],
)
DATA = np.random.default_rng(0).normal(size=(2, 2, 1, 48))
CELLS = DATA.reshape(4, 8, 3, 2)


def image(data):
    return nib.Nifti1Image(data, np.eye(4))


def run(subjects=None, table=TABLE, **spec):
    return soglia.analyze(
        subjects=subjects or image(DATA), design=table, spec={"methods": ["max_t"], **spec}
    )


@pytest.mark.parametrize(
    ("formula", "term"), [("a * b", "a"), ("a * b", "b"), ("a * b", "a:b"), ("a", "a")]
)
def test_f_equals_the_repeated_measures_anova(formula, term):
    result = run(formula=formula, contrast=term, blocks="subj_id")
    rows = [
        AnovaRM(TABLE.assign(y=y), "y", "subj_id", ["a", "b"]).fit().anova_table.loc[term]
        for y in DATA.reshape(4, 48)
    ]
    np.testing.assert_allclose(
        voxels(result, "stat").ravel(), [row["F Value"] for row in rows], rtol=1e-5
    )
    assert result.summary["input"]["dof"] == [rows[0]["Num DF"], rows[0]["Den DF"]]
    assert (result.summary["null"]["fields"], result.summary["null"]["exact"]) == (256, True)


@pytest.mark.parametrize(
    ("contrast", "effects"),
    [
        ("x - z", (CELLS[:, :, 0] - CELLS[:, :, 2]).mean(-1)),
        ("y", CELLS[:, :, 1].mean(-1)),
        ("mean", CELLS.mean((2, 3))),
    ],
)
def test_t_is_that_of_each_person_s_effect_even_if_blocks_is_forgotten(contrast, effects):
    result = run(formula="a * b", contrast=contrast)
    np.testing.assert_allclose(
        voxels(result, "stat").ravel(), stats.ttest_1samp(effects, 0, axis=1).statistic, rtol=1e-5
    )
    np.testing.assert_allclose(voxels(result, "effect").ravel(), effects.mean(axis=1), rtol=1e-5)
    assert result.summary["input"]["dof"] == 7
    assert "repeated_subjects" in codes(result)


def people_differ_in_the_effect(rng):
    own = rng.normal(size=(4, 4, 2, 8, 3)).repeat(2, axis=-1).reshape(4, 4, 2, 48)
    return TABLE, own + rng.normal(size=own.shape), {"formula": "a", "contrast": "x - y"}


def few_patients_with_fewer_maps(rng):
    people = np.append(np.arange(8), np.arange(8, 24).repeat(4))
    table = pd.DataFrame({"subject": people, "group": np.where(people < 8, "p", "c")})
    return table, rng.normal(size=(4, 4, 2, people.size)), {"formula": "group", "contrast": "p - c"}


@pytest.mark.parametrize("make", [people_differ_in_the_effect, few_patients_with_fewer_maps])
def test_family_wise_error_holds(make):
    rng, errors = np.random.default_rng(0), 0
    for seed in range(100):
        table, data, spec = make(rng)
        spec |= {"methods": ["max_t"], "permutations": 19, "alpha": 0.1, "seed": seed}
        errors += detections(spec, subjects=image(data), design=table)[1]["max_t"].signs.any()
    assert errors <= stats.binom.ppf(0.999, 100, 0.1)


def test_a_few_large_blocks_are_strata():
    table = pd.DataFrame(
        {"site": np.arange(48) % 2, "group": np.where(np.arange(48) < 24, "p", "c")}
    )
    result = run(table=table, formula="group", contrast="p - c", blocks="site", permutations=19)
    assert (result.summary["input"]["dof"], result.summary["null"]["source"]) == (
        45,
        "permutations",
    )
    assert "blocks_as_strata" in codes(result)


def test_a_few_siblings_do_not_cost_the_other_people():
    table = pd.DataFrame(
        {"family": [0, 1, *range(46)], "age": np.random.default_rng(1).uniform(20, 70, 48)}
    )
    assert (
        run(table=table, formula="age", blocks="family", permutations=19).summary["input"]["dof"]
        == 44
    )


@pytest.mark.parametrize("loaded", [False, True])
@pytest.mark.parametrize("column", ["participant_id", "SubjID", "scan", "file"])
def test_rows_follow_their_ids_under_any_column_name(tmp_path, column, loaded):
    files, ages = [tmp_path / f"sub-{n}.nii" for n in range(1, 13)], np.arange(12.0) ** 2
    for index, file in enumerate(files):
        image(DATA[..., index]).to_filename(file)
    table = pd.DataFrame({column: [file.stem for file in files], "age": ages})[::-1]
    result = run(
        [*map(nib.load, files)] if loaded else files, table, formula="age", permutations=19
    )
    expected = [stats.linregress(ages, y).slope for y in DATA.reshape(4, 48)[:, :12]]
    np.testing.assert_allclose(voxels(result, "effect").ravel(), expected, rtol=1e-5)
    assert "paired_in_order" not in codes(result)
    assert "paired_in_order" in codes(run(files, table[["age"]], formula="age", permutations=19))
