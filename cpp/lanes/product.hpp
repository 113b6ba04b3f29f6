// Matrix products. The result must not overlap a factor.
#pragma once

#include "lanes/matrix.hpp"

namespace batchlti {

enum class Update { kSet, kAdd, kSubtract };

// C = A B, C += A B or C -= A B. With `lower`, entries above the diagonal are left undefined.
template <class V>
void multiply(const Mat<V>& C, const Same<Factor<V>>& A, const Same<Factor<V>>& B,
              Update update = Update::kSet, bool lower = false);

// For a result known to be symmetric: about half the work, and exact symmetry.
template <class V>
void multiply_symmetric(Mat<V> C, Same<Factor<V>> A, Same<Factor<V>> B,
                        Update update = Update::kSet) {
  multiply(C, A, B, update, true);
  mirror_lower(C);
}

template <class V>
Mat<V> product(Workspace& ws, Same<Factor<V>> A, Same<Factor<V>> B) {
  Mat<V> C(ws, A.rows, B.cols);
  multiply(C, A, B);
  return C;
}

// C = T' X T (or +=, -=) for symmetric X, which C may be.
template <class V>
void congruence(Workspace& ws, Mat<V> C, Same<Factor<V>> T, Same<Mat<V>> X,
                Update update = Update::kSet) {
  Workspace::Scope scope(ws);
  multiply_symmetric(C, T.t(), product<V>(ws, X, T), update);
}

}  // namespace batchlti
