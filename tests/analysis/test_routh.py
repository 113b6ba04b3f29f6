import itertools

import numpy as np
import pytest

import batchlti as bl
from support.model_checks import assert_close
from support.structured import failure_of


def test_textbook_tables():
    table, unstable, stable = bl.routh([2, 1, 3, 5, 10])
    assert_close(table, [[2, 3, 10], [1, 5, 0], [-7, 10, 0], [45 / 7, 0, 0], [10, 0, 0]])
    assert (unstable, stable) == (2, False)
    mapped = bl.routh([1, 0.8, 0.6, 0.5], discrete=True)
    assert_close(mapped.table[:2], [[0.3, 1.7], [3.1, 2.9]])
    assert mapped.stable


def test_a_row_of_zeros_becomes_a_derivative():
    result = bl.routh([1, 7, 6, 42, 8, 56])
    assert_close(result.table[2], [28, 84, 0])
    assert result[1:] == (0, False)


@pytest.mark.parametrize("unit", [1, 0.1, 3e5])
def test_every_product_of_awkward_factors(unit):
    factors = {(1, 1): 0, (1, -1): 1, (1, 0): 0, (1, 0, 1): 0, (1, 0, 0, 0, 1): 2}
    factors |= {(1, -1, 1): 2, (1, 1, 2): 0, (1, 1, 2, 2, 3): 2, (1, 0, 0, 1): 2}
    for chosen in itertools.combinations_with_replacement(factors, 3):
        p = np.convolve(np.convolve(*chosen[:2]), chosen[2])
        result = bl.routh(p * float(unit) ** np.arange(len(p)))
        assert result.unstable_roots == sum(factors[f] for f in chosen), chosen
        assert result.stable == set(chosen).issubset({(1, 1), (1, 1, 2)})


def test_against_the_roots():
    rng = np.random.default_rng(0)
    for degree in [*range(1, 13)] * 5 + [40]:
        p = rng.standard_normal(degree + 1)
        assert bl.routh(p).unstable_roots == (np.roots(p).real > 0).sum()
        assert bl.routh(p, discrete=True).unstable_roots == (np.abs(np.roots(p)) > 1).sum()


@pytest.mark.parametrize("roots", [[1], [-1], [-1, -1, 1], [0.6 + 0.8j, 0.6 - 0.8j]])
def test_roots_on_the_unit_circle(roots):
    assert bl.routh(np.poly([*roots, 0.3, 0]), discrete=True)[1:] == (0, False)
    assert bl.routh(np.poly([*roots, -1.7]), discrete=True)[1:] == (1, False)


def test_odd_input():
    assert bl.routh([0, -1, -2]).stable
    assert bl.routh(3).table.tolist() == [[3]]
    assert failure_of(bl.routh, [1, np.nan]) == bl.Status.NOT_FINITE
    assert failure_of(bl.routh, [1e200, 1e-200, 1, 1e200]) == bl.Status.OVERFLOW
    for coeffs, words in (([0, 0], "zero"), (np.ones((2, 3)), "one poly"), (np.ones(999), "100")):
        with pytest.raises(bl.InputError, match=words):
            bl.routh(coeffs)
