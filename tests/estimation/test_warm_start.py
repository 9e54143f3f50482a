"""Draws that are handed from one posterior to the next still follow each, and cost less."""

import numpy as np
from scipy.special import digamma, polygamma

from creditcycle.estimation.warm_start import WarmStart

LENGTH = 500


def log_gammas(sampler, shape, key="same", size=3):
    """Draws of the logs of gamma variables, and how many points were evaluated for each."""
    counts = []

    def log_density(points):
        counts.append(len(points))
        return np.sum(shape * points - np.exp(points), axis=1), shape - np.exp(points)

    mode, rng = np.full(size, np.log(shape)), np.random.default_rng(int(100 * shape))
    draws = sampler.draws(
        key, log_density, lambda x: log_density(x)[0], mode, np.eye(size) / shape, LENGTH, rng
    )
    return draws.reshape(-1, size), sum(counts) / draws[..., 0].size


def test_they_follow_a_posterior_whose_skewness_changes():
    sampler, costs = WarmStart(), []
    for shape in (0.8, 1.2, 2.0, 4.0, 10.0, 40.0):
        draws, cost = log_gammas(sampler, shape)
        costs.append(cost)
        # The mean lies 0.08 to 0.5 standard deviations under the mode, which whitening cannot know.
        scores = (draws - digamma(shape)) / np.sqrt(polygamma(1, shape))
        assert abs(scores.mean()) < 0.05 and abs(scores.std() - 1) < 0.06
    # Some were only weighted, at one evaluation a draw, and some were moved too.
    assert min(costs) == 1 < max(costs[1:]) and np.mean(costs[1:]) < costs[0]


def test_after_a_large_change_they_move_further():
    sampler = WarmStart()
    log_gammas(sampler, 0.5, size=12)
    draws, cost = log_gammas(sampler, 50.0, size=12)
    scores = (draws - digamma(50)) / np.sqrt(polygamma(1, 50))
    assert np.abs(scores.mean(axis=0)).max() < 0.1 and np.abs(scores.std(axis=0) - 1).max() < 0.1
    fresh = log_gammas(WarmStart(), 50.0, size=12)[0]
    assert cost > 5 and not np.array_equal(draws, fresh)


def test_another_model_or_a_great_change_starts_afresh():
    for first, key, size in ((2.0, "other", 3), (0.5, "same", 30)):
        sampler = WarmStart()
        log_gammas(sampler, first, key, size)
        fresh = log_gammas(WarmStart(), 50.0, size=size)[0]
        np.testing.assert_array_equal(log_gammas(sampler, 50.0, size=size)[0], fresh)
