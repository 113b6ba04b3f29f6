#include "lanes/solve.hpp"

#include <Eigen/LU>

#include "batch/threads.hpp"
#include "lanes/product.hpp"

namespace batchlti {
namespace {

// A swap costs every lane, so keep a pivot that is within this factor of the best.
constexpr double kPivotSlack = 3;

template <class V>
void pivot(const Mat<V> A, const Mat<V> B, int k) {
  V largest = 0.0;
  for (int i = k + 1; i < A.rows; ++i) largest = max(largest, abs(A(i, k)));
  Mask<V> pending = largest > kPivotSlack * abs(A(k, k));
  for (int i = k + 1; any(pending); ++i) {
    const Mask<V> here = pending && abs(A(i, k)) == largest;
    if (!any(here)) continue;
    for (int j = 0; j < A.cols; ++j) swap_where(here, A(k, j), A(i, j));
    for (int j = 0; j < B.cols; ++j) swap_where(here, B(k, j), B(i, j));
    pending = pending && !here;
  }
}

// Solves rows i, i + kStep, ... of a strip of B, given its `known` rows before them. Downward is
// the unit lower factor, upward the upper one.
template <int kRows, int kCols, int kStep, class V>
inline void substitute(const Mat<V>& LU, const V* inverse_pivots, const Mat<V>& B, int i, int j,
                       int known) {
  V x[kRows][kCols];
  for (int r = 0; r < kRows; ++r) {
    for (int c = 0; c < kCols; ++c) x[r][c] = B(i + r * kStep, j + c);
  }
  for (int k = i - known * kStep; k != i; k += kStep) {
    for (int c = 0; c < kCols; ++c) {
      for (int r = 0; r < kRows; ++r) {
        x[r][c] = subtract_product(x[r][c], LU(i + r * kStep, k), B(k, j + c));
      }
    }
  }
  for (int r = 0; r < kRows; ++r) {
    const int row = i + r * kStep;
    for (int c = 0; c < kCols; ++c) {
      if (r == 1) x[r][c] = subtract_product(x[r][c], LU(row, i), x[0][c]);
      if (kStep < 0) x[r][c] *= inverse_pivots[row];
    }
  }
  for (int r = 0; r < kRows; ++r) {
    for (int c = 0; c < kCols; ++c) B(i + r * kStep, j + c) = x[r][c];
  }
}

template <int kStep, class V>
void solve_triangular(const Mat<V> LU, const V* inverse_pivots, const Mat<V> B) {
  const int n = LU.rows, start = kStep > 0 ? 0 : n - 1;
  if (n % 2) {
    for (int j = 0; kStep < 0 && j < B.cols; ++j) B(start, j) *= inverse_pivots[start];
  }
  for (int known = n % 2; known < n; known += 2) {
    for_column_strips<Pack>(B.cols, [&](int j, auto width) {
      substitute<2, width, kStep>(LU, inverse_pivots, B, start + known * kStep, j, known);
    });
  }
}

void solve_large(Mat<double> A, Mat<double> B) {
  auto entries = as_eigen(A);
  const Eigen::PartialPivLU<Eigen::Ref<RowMajor>> lu(entries);
  for (int j = 0; j < B.cols; j += 256) {
    if (j > 0) checkpoint();
    auto panel = as_eigen(B.columns(j, std::min(256, B.cols - j)));
    RowMajor solution = lu.permutationP() * panel;
    lu.matrixLU().triangularView<Eigen::UnitLower>().solveInPlace(solution);
    lu.matrixLU().triangularView<Eigen::Upper>().solveInPlace(solution);
    panel = solution;
  }
}

}  // namespace

template <class V>
void solve_in_place(Workspace& ws, const Mat<V> A, const Mat<V> B) {
  const int n = A.rows;
  if constexpr (!kIsPack<V>) {
    if (n > 16) return solve_large(A, B);
  }
  Workspace::Scope scope(ws);
  V* inverse_pivots = ws.take<V>(n);
  for (int k = 0; k < n; ++k) {
    pivot(A, B, k);
    const V inverse_pivot = inverse_pivots[k] = 1.0 / A(k, k);
    for (int i = k + 1; i < n; ++i) A(i, k) *= inverse_pivot;
    for_column_strips<Pack>(n - k - 1, [&](int j, auto width) {
      V top[width];
      for (int c = 0; c < width; ++c) top[c] = A(k, k + 1 + j + c);
      for (int i = k + 1; i < n; ++i) {
        V* row = A.row(i) + k + 1 + j;
        const V factor = A(i, k);
        for (int c = 0; c < width; ++c) row[c] = subtract_product(row[c], factor, top[c]);
      }
    });
  }
  solve_triangular<+1>(A, inverse_pivots, B);
  solve_triangular<-1>(A, inverse_pivots, B);
}

template <class V>
Mask<V> solve_checked(Workspace& ws, Mat<V> A, Mat<V> B) {
  Workspace::Scope scope(ws);
  const int n = A.rows;
  const Mat<V> scaled = clone(ws, A), both(ws, n, n + B.cols);
  const Mat<V> by_row = generate<V>(
      ws, 1, n, [&](int, int i) { return unit_scale(max_abs(scaled.block(i, 0, 1, n))); });
  scale(scaled, by_row, {});
  const Mat<V> by_column =
      generate<V>(ws, 1, n, [&](int, int j) { return unit_scale(max_abs(scaled.columns(j, 1))); });
  scale(scaled, {}, by_column);
  const Mat<V> sizes = magnitudes(ws, scaled), inverse = both.columns(0, n);
  const Mat<V> solution = both.columns(n, B.cols);
  set_identity(inverse);
  assign(solution, [&](int i, int j) { return B(i, j) * by_row[i]; });
  solve_in_place(ws, scaled, both);
  assign(B, [&](int i, int j) { return solution(i, j) * by_column[i]; });

  // Rounding in the entries changes the determinant by this many ulps, whatever the scaling.
  V sensitivity = 0.0;
  for (int i = 0; i < n; ++i) {
    for (int j = 0; j < n; ++j) sensitivity += sizes(i, j) * abs(inverse(j, i));
  }
  return sensitivity < 0.25 / kEpsilon;
}

#define INSTANTIATE(V)                                         \
  template void solve_in_place<V>(Workspace&, Mat<V>, Mat<V>); \
  template Mask<V> solve_checked<V>(Workspace&, Mat<V>, Mat<V>);
BATCHLTI_FOR_LANE_TYPES(INSTANTIATE)

}  // namespace batchlti
