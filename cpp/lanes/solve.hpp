// Linear systems, by Gaussian elimination with row pivoting.
#pragma once

#include "lanes/matrix.hpp"

namespace batchlti {

// B <- A^-1 B. A is destroyed, and keeps the pivots on its diagonal. A singular lane gets
// infinities or NaN.
template <class V>
void solve_in_place(Workspace& ws, Mat<V> A, Mat<V> B);

template <class V>
Mat<V> inverse(Workspace& ws, Mat<V> A) {
  const Mat<V> result = identity<V>(ws, A.rows);
  Workspace::Scope scope(ws);
  solve_in_place(ws, clone(ws, A), result);
  return result;
}

// B <- A^-1 B, leaving A alone. Returns the lanes that are not singular to working precision,
// judged after scaling the rows and columns.
template <class V>
Mask<V> solve_checked(Workspace& ws, Mat<V> A, Mat<V> B);

template <class V>
Mask<V> is_invertible(Workspace& ws, Mat<V> A) {
  return A.rows == 1 ? A[0] != 0.0 : solve_checked(ws, A, A.columns(0, 0));
}

}  // namespace batchlti
