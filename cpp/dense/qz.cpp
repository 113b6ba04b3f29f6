#include "dense/qz.hpp"

#include <complex>

#include "batch/threads.hpp"

namespace batchlti {
namespace {

constexpr int kMostSweepsPerEigenvalue = 300;

// The eigenvalue of the trailing 2 x 2 pencil that is nearer to its last entry.
Complex<double> wilkinson_shift(ComplexMat<double> S, ComplexMat<double> T, int k) {
  const auto at = [k](ComplexMat<double> M, int i, int j) {
    return std::complex<double>(M.re(k - 1 + i, k - 1 + j), M.im(k - 1 + i, k - 1 + j));
  };
  const auto a = at(S, 0, 0) / at(T, 0, 0), c = at(S, 1, 0) / at(T, 0, 0);
  const auto b = (at(S, 0, 1) - a * at(T, 0, 1)) / at(T, 1, 1);
  const auto d = (at(S, 1, 1) - c * at(T, 0, 1)) / at(T, 1, 1);
  const auto half_gap = 0.5 * (a - d), root = std::sqrt(half_gap * half_gap + b * c);
  const auto far = half_gap + (std::real(half_gap * std::conj(root)) < 0 ? -root : root);
  const auto shift = far == 0.0 ? d : d - b * c / far;
  return {shift.real(), shift.imag()};
}

}  // namespace

Qz::Qz(Workspace& ws, ComplexMat<double> M, Mat<double> L)
    : S(M), T(ws, L), Z(ws, identity<double>(ws, L.rows)), n_(L.rows) {
  reduce_to_hessenberg_triangular();
  iterate();
}

void Qz::rotate_rows(const Rotation<double>& g, int k, int first) {
  if (g.s == 0) return;
  g.apply_to_rows(S, k, first);
  g.apply_to_rows(T, k, first);
}

void Qz::rotate_columns(const Rotation<double>& g, int k, int rows) {
  if (g.s == 0) return;
  g.apply_to_columns(S, k, rows);
  g.apply_to_columns(T, k, rows);
  g.apply_to_columns(Z, k, n_);
}

// M(k + 1, column) <- 0, by mixing rows k and k + 1.
void Qz::zero_by_rows(ComplexMat<double> M, int k, int column) {
  rotate_rows(Rotation<double>::along(M(k, column), M(k + 1, column)), k, 0);
  M.set(k + 1, column, {});
}

// M(row, k) <- 0, by mixing columns k and k + 1.
void Qz::zero_by_columns(ComplexMat<double> M, int row, int k) {
  rotate_columns(Rotation<double>::along(-M(row, k + 1), M(row, k)), k, n_);
  M.set(row, k, {});
}

void Qz::reduce_to_hessenberg_triangular() {
  for (int j = 0; j + 1 < n_; ++j) {
    for (int i = n_ - 2; i >= j; --i) zero_by_rows(T, i, j);
    if (n_ > 64) checkpoint();
  }
  for (int j = 0; j + 2 < n_; ++j) {
    for (int i = n_ - 2; i > j; --i) {
      zero_by_rows(S, i, j);
      zero_by_columns(T, i + 1, i);
    }
    if (n_ > 64) checkpoint();
  }
}

void Qz::sweep(int first, int last, Complex<double> shift) {
  const Complex<double> lead = S(first, first) - shift * T(first, first);
  rotate_rows(Rotation<double>::along(lead, S(first + 1, first)), first, first);
  for (int k = first; k < last; ++k) {
    if (k > first) {
      rotate_rows(Rotation<double>::along(S(k, k - 1), S(k + 1, k - 1)), k, k - 1);
      S.set(k + 1, k - 1, {});
    }
    rotate_columns(Rotation<double>::along(-T(k + 1, k + 1), T(k + 1, k)), k,
                   std::min(k + 2, last) + 1);
    T.set(k + 1, k, {});
  }
}

void Qz::iterate() {
  const double s_noise = kEpsilon * max(max_abs(S.re), max_abs(S.im));
  const double t_noise = kEpsilon * max(max_abs(T.re), max_abs(T.im));
  for (int last = n_ - 1, stalled = 0; last > 0;) {
    if (n_ > 64) checkpoint();
    int first = last;
    for (; first > 0; --first) {
      const double nearby = kEpsilon * (S(first, first).abs1() + S(first - 1, first - 1).abs1());
      if (S(first, first - 1).abs1() <= max(nearby, stalled > 20 ? s_noise : kTiny)) break;
    }
    if (first > 0) S.set(first, first - 1, {});
    if (first == last) {
      --last, stalled = 0;
      continue;
    }
    if (++stalled > kMostSweepsPerEigenvalue) {
      converged = false;
      return;
    }
    int infinite = last;
    while (infinite >= first && !(T(infinite, infinite).abs1() <= t_noise)) --infinite;
    if (infinite >= first) {
      // Chase the zero on T's diagonal to the bottom, where it splits off.
      T.set(infinite, infinite, {});
      for (int k = infinite; k < last; ++k) {
        zero_by_rows(T, k, k + 1);
        if (k > first) zero_by_columns(S, k + 1, k - 1);
      }
      zero_by_columns(S, last, last - 1);
      continue;
    }

    Complex<double> shift = wilkinson_shift(S, T, last);
    if (stalled % 10 == 0) {
      const double size = S(last, last - 1).abs1() / T(last - 1, last - 1).abs1();
      shift = shift + Complex<double>{0.75 * size, 0.4 * size};
    }
    sweep(first, last, shift);
  }
}

void Qz::move_to_front(const bool* chosen) {
  for (int from = 0, placed = 0; from < n_; ++from) {
    if (!chosen[from]) continue;
    for (int k = from - 1; k >= placed; --k) {
      const Complex<double> alpha = S(k + 1, k + 1), beta = T(k + 1, k + 1);
      const bool by_s = alpha.abs1() * T(k, k).abs1() >= beta.abs1() * S(k, k).abs1();
      // The lower eigenvalue's eigenvector becomes the first column.
      const Complex<double> left = beta * S(k, k) - alpha * T(k, k);
      const Complex<double> right = beta * S(k, k + 1) - alpha * T(k, k + 1);
      rotate_columns(Rotation<double>::along(-right, left), k, k + 2);
      const ComplexMat<double> larger = by_s ? S : T;
      rotate_rows(Rotation<double>::along(larger(k, k), larger(k + 1, k)), k, k);
      S.set(k + 1, k, {});
      T.set(k + 1, k, {});
    }
    ++placed;
    if (n_ > 64) checkpoint();
  }
}

}  // namespace batchlti
