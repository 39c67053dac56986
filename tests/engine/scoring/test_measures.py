import numpy as np
import pytest
from scipy import stats

from soglia.scoring.measures import mean_and_interval


@pytest.mark.parametrize(("count", "total"), [(0, 20), (1, 20), (7, 50), (50, 1000), (3, 3)])
def test_yes_or_no_outcomes_get_wilsons_interval(count, total):
    rows = (np.arange(total) < count).astype(float)[:, np.newaxis]
    expected = stats.binomtest(count, total).proportion_ci(method="wilson")
    np.testing.assert_allclose(np.ravel(mean_and_interval(rows)), [count / total, *expected])


def test_a_well_behaved_mean_gets_students_interval():
    rows = np.random.default_rng(0).normal(0.5, 0.02, (12, 1))
    expected = stats.ttest_1samp(rows[:, 0], 0).confidence_interval()
    np.testing.assert_allclose(np.ravel(mean_and_interval(rows)[1:]), expected, atol=1e-4)


@pytest.mark.parametrize(
    ("draw", "mean"),
    [
        (lambda rng, size: rng.beta(8, 2, size), 0.8),
        (lambda rng, size: rng.poisson(0.05, size) / 10_000, 5e-6),
        # A cluster method: mostly nothing, and now and then a clump of any size.
        (lambda rng, size: (rng.random(size) < 0.05) * rng.gamma(3, 10, size) / 10_000, 1.5e-4),
        (lambda rng, size: (rng.random(size) < 0.6) * rng.beta(5, 2, size), 0.6 * 5 / 7),
    ],
    ids=["smooth", "rare voxels", "rare clumps", "all or nothing"],
)
def test_intervals_cover_the_mean(draw, mean):
    _, low, high = mean_and_interval(draw(np.random.default_rng(0), (100, 4000)))
    assert 0.935 < np.mean((low <= mean) & (mean <= high)) < 0.99


def test_an_error_rate_is_covered_although_the_images_share_one_threshold():
    rng, covered = np.random.default_rng(0), []
    for rate in rng.beta(10, 190, 600):  # of the threshold at 0.05 from 199 null fields
        rows = (rng.random((1000, 1)) < rate).astype(float)
        intervals = [mean_and_interval(rows, shared)[1:] for shared in (0, 0.95 / (0.05 * 199))]
        covered.append([low[0] <= 0.05 <= high[0] for low, high in intervals])
    ignored, allowed = np.mean(covered, axis=0)
    assert ignored < 0.7 and 0.9 < allowed < 0.99
