// The stable deflating subspace of the extended pencil, which inverts neither R, A nor E
// (Van Dooren, 1981).
#pragma once

#include "kernels/riccati/equation.hpp"

namespace batchlti::riccati {

struct PencilSolution {
  PencilSolution(Workspace& ws, const Equation<double>& equation);

  Mat<double> X;               // may hold infinities or NaN
  bool singular = false;       // some eigenvalue is 0 / 0
  bool near_boundary = false;  // as near as rounding leaves a repeated eigenvalue on it
};

}  // namespace batchlti::riccati
