import numpy as np
import pytest
from scipy.stats import binomtest

from tnqec._studies.statistics import paired_error, paired_interval, paired_p_value, rate_interval


@pytest.mark.parametrize(("count", "shots"), [(0, 10), (3, 10), (10, 10), (1, 1), (57, 10**6)])
def test_the_interval_is_wilsons(count, shots):
    expected = binomtest(count, shots).proportion_ci(method="wilson")
    assert rate_interval(count, shots) == pytest.approx(tuple(expected), rel=1e-9)


@pytest.mark.parametrize(("a", "b"), [(0, 5), (7, 7), (12, 3), (4, 5), (5000, 5300)])
def test_the_p_value_is_that_of_a_fair_coin(a, b):
    assert paired_p_value(a, b) == pytest.approx(binomtest(a, a + b).pvalue)


def test_the_paired_error_is_the_standard_error_of_the_shot_by_shot_difference():
    differences = np.repeat([1, -1, 0], [30, 12, 158])
    assert paired_error(30, 12, 200) == pytest.approx(differences.std() / 200**0.5)


@pytest.mark.parametrize(("a", "b"), [(0.05, 0.02), (0.004, 0.001), (0.3, 0.3)])
def test_the_paired_interval_covers_the_truth_about_95_times_in_100(a, b):
    draws = np.random.default_rng(0).multinomial(2000, [a, b, 1 - a - b], size=3000)
    low, high = np.transpose([paired_interval(first, second, 2000) for first, second, _ in draws])
    assert 0.935 < ((low <= a - b) & (a - b <= high)).mean() < 0.975
