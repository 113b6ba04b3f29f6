// What the open-loop and the feedback simulation share.
#pragma once

#include "lanes/exponential.hpp"
#include "lanes/group.hpp"

namespace batchlti::simulation {

enum Input { kA, kB, kC, kD, kX0, kU, kSteps, kGain, kLower, kUpper };
enum Output { kY, kX, kApplied };

// [Ad, B0] with x(h) = Ad x(0) + B0 u(0) for a held input. For a `ramp` it is [Ad, B0, B1], and
// x(h) gains B1 u(h).
template <class V>
Mat<V> discretized(Workspace& ws, Mat<V> A, Mat<V> B, V h, bool ramp) {
  const int n = B.rows, m = B.cols, extra = ramp ? m : 0;
  const Mat<V> M = filled<V>(ws, n + extra, n + m + extra, 0.0), top = M.block(0, 0, n, M.cols);
  assign(top.columns(0, n + m), [&](int i, int j) { return h * (j < n ? A(i, j) : B(i, j - n)); });
  if (!ramp) return exponentiate(ws, M), M;
  // The input is a state here, so its units would count toward the norm.
  const V shrink = unit_scale(max_abs(top.columns(n, m)));
  scale(top.columns(n, m), shrink);
  set_identity(M.block(n, n + m, m, m));
  exponentiate(ws, M);
  assign(top.columns(n, m), [&](int i, int j) { return top(i, n + j) - top(i, n + m + j); });
  scale(top.columns(n, 2 * m), 1.0 / shrink);
  return top;
}

// The step after sample k, from one shared value or one per interval.
template <class V>
V step_after(Group<V>& group, int k) {
  const batchlti::Input& steps = group.call.inputs[kSteps];
  V h = 0.0;
  if (steps.cols == 0) return h;
  group.read({&h, 1, 1, 1}, kSteps, std::min(k, steps.cols - 1) * steps.col_stride);
  group.fail(!is_finite(h), Status::kNotFinite);
  return h;
}

}  // namespace batchlti::simulation
