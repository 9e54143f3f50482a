"""The textbook tests, against their formulas, SciPy, and their size under the null."""

import numpy as np
import pytest
from scipy import stats

from creditcycle.families.family import binomial_tail
from creditcycle.validation import statistics
from tests.validation.simulated import ar1


def test_ljung_box_is_the_usual_statistic():
    x = ar1(np.random.default_rng(0), 80, 1, 0.3)[:, 0]
    products = np.correlate(x - x.mean(), x - x.mean(), "full")[79:]
    q = 80 * 82 * sum((products[k] / products[0]) ** 2 / (80 - k) for k in range(1, 7))
    assert statistics.correlogram(x, 6).ljung_box == pytest.approx((q, stats.chi2.sf(q, 6)))


def test_a_quarterly_series_in_a_monthly_panel_is_tested_on_its_own_calendar():
    quarterly, monthly = ar1(np.random.default_rng(1), 60, 1, 0.5)[:, 0], np.full(180, np.nan)
    monthly[2::3] = quarterly
    spread = statistics.correlogram(monthly, 12)
    assert spread.lags.tolist() == [3, 6, 9, 12]
    assert spread.ljung_box == pytest.approx(statistics.correlogram(quarterly, 4).ljung_box)


def test_ljung_box_keeps_its_size_with_gaps():
    rng = np.random.default_rng(2)
    noise = np.where(rng.random((2000, 150)) < 0.4, np.nan, rng.standard_normal((2000, 150)))
    rejected = [statistics.correlogram(x, 8).ljung_box.p_value < 0.05 for x in noise]
    assert np.mean(rejected) == pytest.approx(0.05, abs=0.015)


@pytest.mark.parametrize("series", [[1.0, 2.0], [3.0] * 20, [np.nan] * 9])
def test_too_little_gives_no_test(series):
    assert np.isnan(statistics.correlogram(np.array(series), 4).ljung_box.p_value)


@pytest.mark.parametrize("n", [15, 400])
def test_kolmogorov_smirnov_agrees_with_the_exact_test(n):
    sample = np.random.default_rng(n).random(n) ** 1.2
    ours, exact = statistics.kolmogorov_smirnov(sample), stats.kstest(sample, "uniform")
    assert ours.statistic == pytest.approx(exact.statistic)
    assert ours.p_value == pytest.approx(exact.pvalue, abs=0.02)


def test_without_overlap_diebold_mariano_is_the_t_test():
    differences = np.random.default_rng(3).normal(0.4, 1, 18)
    expected = stats.ttest_1samp(differences, 0)
    assert statistics.diebold_mariano(differences, 0) == pytest.approx(tuple(expected))


def test_diebold_mariano_allows_for_overlap():
    noise = np.random.default_rng(4).standard_normal((3000, 123))
    sums = sum(noise[:, k : k + 120] for k in range(4))
    allowing, ignoring = (
        np.mean([statistics.diebold_mariano(x, overlap).p_value < 0.05 for x in sums])
        for overlap in (3, 0)
    )
    assert allowing == pytest.approx(0.05, abs=0.02) and ignoring > 0.25


def test_binomial_tails():
    counts = np.arange(-1, 14)
    tails = binomial_tail(counts, 12, np.array(0.3))
    assert tails == pytest.approx(stats.binom.sf(counts, 12, 0.3))
