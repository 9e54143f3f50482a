"""The kernel against its twin, and the lattice against exact sums."""

from dataclasses import replace

import numpy as np
import pytest

from creditcycle.families.family import FittedFamily
from creditcycle.risk import term_structure
from creditcycle.risk.chains import Chains
from creditcycle.risk.forecasts.lattice import thinned
from creditcycle.risk.term_structure import Sums, buckets_of, on_paths


def random_chains(states, lgd_states, kinds, steps, drivers, groups=3, scale=1.0):
    rng = np.random.default_rng(states + kinds)
    cell = np.sort(rng.integers(0, groups * states, groups * states + 3))
    lgd = (steps, groups, lgd_states, kinds)
    return Chains(
        group=(cell // states).astype("i4"),
        state=(cell % states).astype("i4"),
        base=scale * rng.standard_normal((steps, groups, states)),
        loadings=rng.standard_normal((steps, groups, states, drivers)) / 3,
        cutoffs=np.sort(3 * rng.standard_normal((1, states, states))),
        lgd_base=scale * rng.standard_normal(lgd),
        lgd_loadings=rng.standard_normal((*lgd, drivers)) / 3,
        lgd_shares=rng.dirichlet(np.ones(kinds), lgd[1:3]) if kinds else np.empty(lgd[1:]),
        lgd_family=FittedFamily("beta", np.array([[4.0]])),
    )


@pytest.mark.parametrize(
    "shape",
    [(1, 1, 0, 1, 0), (1, 1, 3, 5, 2), (4, 1, 1, 1, 3), (4, 4, 2, 5, 1), (22, 1, 1, 1, 2, 1)],
)
@pytest.mark.parametrize(("paths", "columns", "scale"), [(3, 8, 1.0), (261, 32, 1e3)])
def test_the_kernel_matches_its_twin(instruction_set, shape, paths, columns, scale):
    chains = random_chains(*shape, scale=scale)
    drivers = np.random.default_rng(0).standard_normal((5, shape[4], paths))
    both = [Sums.zeros(len(chains.group), 3, columns, chains.states) for _ in range(2)]
    term_structure.add(chains, drivers, buckets_of((1, 2, 5)), both[0])
    term_structure.add_twin(chains, drivers, buckets_of((1, 2, 5)), both[1])
    for kernel, twin in zip(*both, strict=True):
        np.testing.assert_allclose(kernel, twin, rtol=1e-10, atol=1e-250)
    everyone = both[0].defaults.sum(axis=(1, 2)) + both[0].ends.sum(axis=(1, 2))
    np.testing.assert_allclose(everyone, paths)


def test_each_path_takes_its_own_cutoffs(instruction_set):
    rng, chains = np.random.default_rng(1), random_chains(4, 1, 1, 1, 15)
    chains.loadings[..., -1] = chains.lgd_loadings[..., -1] = 0
    sets, drivers = np.sort(3 * rng.standard_normal((5, 4, 4))), rng.standard_normal((3, 15, 21))
    drivers[:, -1] = own = rng.integers(5, size=21)
    together = on_paths(replace(chains, cutoffs=sets), drivers)[0]
    for k in range(5):
        alone = on_paths(replace(chains, cutoffs=sets[k : k + 1]), drivers)[0]
        np.testing.assert_allclose(together[..., own == k], alone[..., own == k], rtol=1e-12)


def test_the_kernel_refuses_a_cell_outside_the_chains():
    chains = random_chains(2, 1, 1, 1, 1)
    with pytest.raises(ValueError, match="outside"):
        on_paths(replace(chains, group=chains.group + 3), np.zeros((2, 1, 8)))


@pytest.mark.parametrize("states", [1, 3])
def test_the_lattice_gives_the_exact_expectations_from_far_fewer_cells(states):
    rng, one, count = np.random.default_rng(1), random_chains(states, 1, 2, 1, 2, groups=2), 8000
    like = rng.integers(0, 2, count)
    many = replace(
        one,
        group=np.arange(count, dtype="i4"),
        state=rng.integers(0, states, count).astype("i4"),
        base=one.base.take(like, 1) + rng.uniform(-9, -2, (count, 1)),
        loadings=one.loadings.take(like, 1),
        lgd_base=one.lgd_base.take(like, 1) + rng.uniform(-0.3, 0.3, (count, 1, 1)),
        lgd_loadings=one.lgd_loadings.take(like, 1),
        lgd_shares=one.lgd_shares[like],
    )
    nodes, weights = thinned(many, np.zeros(count))
    assert len(nodes.group) < count / 2
    drivers, bucket = rng.standard_normal((24, 2, 16)), buckets_of((24,))
    both = zip(on_paths(many, drivers, bucket), on_paths(nodes, drivers, bucket), strict=True)
    for exact, on_lattice in both:
        np.testing.assert_allclose(weights @ on_lattice[:, 0], exact[:, 0], rtol=1e-5)
