from itertools import product

import numpy as np
import pytest

from phasewatch.estimation.auto.confidence.marginals import CONFIRMED, by_answer, combined, marginals
from phasewatch.estimation.auto.orders import TURNED, posterior
from phasewatch.estimation.auto.tree import Links, Tree

HOME = np.array([1])


@pytest.mark.parametrize("seed", range(3))
def test_the_marginals_equal_a_sum_over_every_way_that_the_links_could_be(seed):
    rng, parent = np.random.default_rng(seed), np.array([3, 3, 4, 4, -1])
    links = Links(Tree(parent, 3), rng.integers(6, size=3), rng.normal(0, 1.5, (5, 6)))
    known, expected = rng.uniform(0.05, 1, (3, 6)), np.zeros((3, 6))
    chances = posterior(links.log_odds)
    for root, *wrong in product(range(6), repeat=5):
        turns = {4: root, 3: TURNED[wrong[3], root]}
        orders = [TURNED[links.order[m], TURNED[wrong[m], turns[parent[m]]]] for m in range(3)]
        expected[range(3), orders] += chances[range(4), wrong].prod() * known[range(3), orders].prod()
    np.testing.assert_allclose(marginals(links, known), expected / expected.sum(axis=1, keepdims=True))


def opinion(a, b, c):
    return by_answer(np.repeat([[a, b, c]], 2, axis=1) / 2, HOME)


def test_where_the_kinds_of_evidence_agree_the_surer_one_decides():
    sure = opinion(0.999, 0.0005, 0.0005)
    assert combined([sure, opinion(1 / 3, 1 / 3, 1 / 3)], HOME).max() == pytest.approx(0.999, abs=1e-4)
    assert combined([sure, sure], HOME).max() == pytest.approx(0.999, abs=1e-4)


@pytest.mark.parametrize("other", [(1e-9, 1, 1e-9), (0.1, 0.85, 0.05)])
def test_where_they_disagree_nothing_is_confirmed(other):
    assert combined([opinion(1, 1e-12, 1e-12), opinion(*other)], HOME).max() < CONFIRMED


def test_a_rivals_vote_casts_doubt_and_does_not_win():
    sure, rival = opinion(1, 1e-12, 1e-12), 0.2 * (opinion(0, 1, 0) > 0)
    assert combined([sure, sure], HOME, 0.2 * (sure > 0.5)).max() >= CONFIRMED
    doubted = combined([sure, sure], HOME, rival)
    assert doubted.argmax() == sure.argmax()
    assert doubted.max() < CONFIRMED
