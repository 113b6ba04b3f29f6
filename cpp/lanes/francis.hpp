// The Francis double-shift QR iteration (Golub and Van Loan, Matrix Computations, 7.5). Each lane
// has its own window and shifts; the bulges are chased together over the union of the windows.
#pragma once

#include "lanes/matrix.hpp"

namespace batchlti {

// Makes the Hessenberg matrix H, whose diagonal blocks have entries near 1, quasi-triangular.
// A 2 x 2 block may be left with real eigenvalues. Unless `whole`, only the diagonal blocks come
// out right. If present, Ut <- U' Ut. Returns the lanes that converged.
template <class V>
Mask<V> francis_qr(Mat<V> H, Mat<V> Ut, bool whole);

}  // namespace batchlti
