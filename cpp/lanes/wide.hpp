// Double-double matrices: each entry is an unevaluated sum hi + lo, good for about 32 digits.
#pragma once

#include "lanes/matrix.hpp"

namespace batchlti {

// The rounding error of sum = a + b (Knuth).
template <class V>
inline V sum_error(V a, V b, V sum) {
  const V b_part = sum - a;
  return (a - (sum - b_part)) + (b - b_part);
}

// The rounding error of product = a b: one fused operation, or Dekker's splitting.
template <class V>
inline V product_error(V a, V b, V product) {
  if (BATCHLTI_FMA) return add_product(-product, a, b);
  const auto upper_half = [](V x) {
    // Rounds to 26 bits, without the overflow of Dekker's own multiplier.
    const V shrunk = x * 0x1p-28, spread = shrunk * (0x1p27 + 1);
    return (spread - (spread - shrunk)) * 0x1p28;
  };
  const V a1 = upper_half(a), a2 = a - a1, b1 = upper_half(b), b2 = b - b1;
  return ((a1 * b1 - product) + a1 * b2 + a2 * b1) + a2 * b2;
}

template <class V>
inline void add_exactly(V& hi, V& lo, Same<V> x) {
  const V sum = hi + x;
  lo += sum_error(hi, x, sum);
  hi = sum;
}

// `lo` is absent for a matrix of plain doubles.
template <class V>
struct WideFactor {
  Factor<V> hi, lo;
  WideFactor(Factor<V> hi, Factor<V> lo = {}) : hi(hi), lo(lo) {}
  WideFactor(Mat<V> hi) : hi(hi) {}
  WideFactor t() const { return {hi.t(), lo.t()}; }
};

template <class V>
struct Wide {
  Mat<V> hi, lo;

  Wide(Mat<V> hi, Mat<V> lo) : hi(hi), lo(lo) {}
  // Takes over `start` as its leading part.
  Wide(Workspace& ws, Mat<V> start) : hi(start), lo(filled<V>(ws, start.rows, start.cols, 0.0)) {}
  Wide(Workspace& ws, int rows, int cols) : Wide(ws, filled<V>(ws, rows, cols, 0.0)) {}

  operator WideFactor<V>() const { return {hi, lo}; }
  WideFactor<V> t() const { return {hi.t(), lo.t()}; }
  Wide columns(int j, int width) const { return {hi.columns(j, width), lo.columns(j, width)}; }

  // As below, for a symmetric matrix of which the lower triangle is known.
  void normalize_symmetric() const {
    const Wide M = *this;
    for (int i = 0; i < M.hi.rows; ++i) {
      for (int j = 0; j <= i; ++j) {
        const V a = M.hi(i, j), b = M.lo(i, j);
        M.hi(i, j) = M.hi(j, i) = a + b;
        M.lo(i, j) = M.lo(j, i) = sum_error(a, b, a + b);
      }
    }
  }

  // Makes `hi` the rounded value.
  void normalize() const {
    const Wide M = *this;
    for (int i = 0; i < M.hi.rows; ++i) {
      for (int j = 0; j < M.hi.cols; ++j) {
        const V a = M.hi(i, j), b = M.lo(i, j);
        M.hi(i, j) = a + b;
        M.lo(i, j) = sum_error(a, b, a + b);
      }
    }
  }
};

// C += A B in double-double, without normalizing. With `lower`, entries above the diagonal are
// left undefined.
template <class V>
void accumulate(Workspace& ws, const Wide<V>& C, const Same<WideFactor<V>>& A,
                const Same<WideFactor<V>>& B, bool lower = false);

template <class V>
Wide<V> wide_product(Workspace& ws, const Same<WideFactor<V>>& A, const Same<WideFactor<V>>& B) {
  const Wide<V> C(ws, A.hi.rows, B.hi.cols);
  accumulate(ws, C, A, B);
  return C;
}

// C += sign X, without normalizing.
template <class V>
void accumulate(const Wide<V> C, const Same<WideFactor<V>> X, double sign) {
  for (int i = 0; i < C.hi.rows; ++i) {
    for (int j = 0; j < C.hi.cols; ++j) {
      add_exactly(C.hi(i, j), C.lo(i, j), sign * X.hi(i, j));
      if (X.lo.data) C.lo(i, j) += sign * X.lo(i, j);
    }
  }
}

}  // namespace batchlti
