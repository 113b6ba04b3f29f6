// The stable deflating subspace of the extended pencil, which inverts neither R, A nor E
// (Van Dooren, 1981).
#pragma once

#include "kernels/riccati/equation.hpp"

namespace batchlti::riccati {

constexpr double kNearBoundary = 5e-3;  // rounding splits an eigenvalue of order six this far

struct PencilSolution {
  PencilSolution(Workspace& ws, const Equation<double>& equation);

  Mat<double> X;          // may hold infinities or NaN
  bool singular = false;  // some eigenvalue is 0 / 0
  bool near_boundary = false;
};

}  // namespace batchlti::riccati
