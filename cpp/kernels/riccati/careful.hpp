// The last word on one Riccati equation: ordered QZ, then Newton's method with Bartels-Stewart,
// and the cause if there is no stabilizing solution.
#pragma once

#include "batch/status.hpp"
#include "kernels/riccati/equation.hpp"

namespace batchlti::riccati {

// With `marginal`, a solution whose closed loop touches the stability boundary is good enough.
Status solve_carefully(Workspace& ws, const Equation<double>& equation, bool marginal,
                       const Wide<double>& X);

}  // namespace batchlti::riccati
