"""Random plants, and item-by-item checks of solutions against their own equations."""

import mpmath
import numpy as np


def T(M):
    return np.swapaxes(M, -1, -2).conj()


def size(M):
    return np.abs(M).max(axis=(-2, -1), initial=0)


def random_pair(rng, batch, n, m=None):
    m = max(1, n // 4) if m is None else m
    return rng.normal(size=(batch, n, n)) / np.sqrt(n), rng.normal(size=(batch, n, m))


def random_definite(rng, batch, n):
    root = rng.normal(size=(batch, n, n)) / np.sqrt(n)
    return root @ T(root) + np.eye(n)


def each(function, *batches):
    return np.array([function(*item) for item in zip(*batches, strict=True)])


def assert_close(found, wanted, rtol):
    """Every item, relative to its own largest entry."""
    wanted = np.asarray(wanted)
    assert found.shape == wanted.shape
    error = size(found - wanted) / np.where(size(wanted) > 0, size(wanted), 1)
    assert np.all(error <= rtol), f"worst error {np.max(error):.1e}, limit {rtol:.1e}"


def assert_sums_to_zero(*terms, rtol=1e-13):
    error = size(sum(terms)) / np.maximum(sum(size(term) for term in terms), 1e-300)
    assert np.all(error <= rtol), f"worst residual {np.max(error):.1e}, limit {rtol:.1e}"


def assert_same_set(found, wanted, atol):
    distances = np.abs(found[..., :, None] - wanted[..., None, :])
    assert distances.min(axis=-1).max() <= atol
    assert distances.min(axis=-2).max() <= atol


def assert_stabilizing(X, A, B, Q, R, S=None, E=None, *, discrete, rtol=1e-12):
    """The residual, exact symmetry and a stable closed loop."""
    E = np.eye(A.shape[-1]) if E is None else E
    drive = T(A if discrete else E) @ X @ B + (0 if S is None else S)
    K = np.linalg.solve(R + T(B) @ X @ B if discrete else R + 0 * T(B) @ B, T(drive))
    linear = (T(A) @ X @ A, -T(E) @ X @ E) if discrete else (T(A) @ X @ E, T(E) @ X @ A)
    assert_sums_to_zero(*linear, -drive @ K, Q + 0 * X, rtol=rtol)
    np.testing.assert_array_equal(X, T(X))
    poles = np.linalg.eigvals(np.linalg.solve(E + 0 * A, A - B @ K))
    assert np.all(np.abs(poles) < 1 if discrete else poles.real < 0)
    return K, poles


def exact_expm(A):
    with mpmath.workdps(80):
        return np.array(mpmath.expm(mpmath.matrix(np.asarray(A).tolist())).tolist(), dtype=float)
