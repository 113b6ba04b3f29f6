// The matrix exponential, by scaling and squaring.
//
// A matrix of moderate norm gets a Pade approximant whose degree and scaling follow from the norms
// of its powers (Al-Mohy and Higham, 2009). Each squaring can double the error, so a matrix that
// is still large after balancing is done in double-double instead. That covers stiff, strongly
// non-normal and (permuted) triangular matrices alike.
#pragma once

#include "lanes/matrix.hpp"

namespace batchlti {

// M = [A, B] <- the top rows of exp([[A, B], [0, 0]]), where B may have no columns. The size of B
// does not affect the accuracy. A lane that overflows gets infinities or NaN.
template <class V>
void exponentiate(Workspace& ws, Mat<V> M);

}  // namespace batchlti
