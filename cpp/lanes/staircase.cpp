#include "lanes/staircase.hpp"

#include "lanes/balance.hpp"
#include "lanes/schur.hpp"

namespace batchlti {
namespace {

// Rescales the states so that each is reached by a path of full-sized entries, and no entry is
// larger. A state with no path at all is cut off exactly.
template <class V>
void scale_along_paths(Workspace& ws, const SystemMatrix<V>& system) {
  Workspace::Scope scope(ws);
  const int n = system.n, m = system.m;
  const Mat<V> M = system.M, loops = clone(ws, system.A());
  BlockOrder<V>(ws, loops).clear_couplings(loops);
  balance(ws, loops, true);
  const V fastest = max_abs(loops), rate = zero_unless(fastest > 0.0, exponent_of(fastest));

  // Longest paths, in exponents because products along a path can leave the range of a double.
  // No loop gains, as `rate` bounds them all.
  const Mat<V> gain = generate<V>(ws, n, m + n, [&](int i, int j) { return exponent_of(M(i, j)); });
  const Mat<V> level =
      generate<V>(ws, 1, m + n, [m](int, int j) { return j < m ? 0 : -kInfinity; });
  for (int sweep = 0, changed = true; changed && sweep <= n; ++sweep) {
    changed = false;
    for (int i = 0; i < n; ++i) {
      V best = -kInfinity;
      for (int j = 0; j < m + n; ++j) best = max(best, gain(i, j) + level[j]);
      changed |= any(best - rate > level[m + i]);
      level[m + i] = max(level[m + i], best - rate);
    }
    if (n > 128) checkpoint();
  }
  assign(M, [&](int i, int j) {
    const V shift = level[j] - level[m + i] - rate;
    return zero_unless(is_finite(shift), times_two_to(M(i, j), shift));
  });
}

}  // namespace

template <class V>
Staircase<V>::Staircase(Workspace& ws, SystemMatrix<V> given, int seed, Mat<V> given_shadow)
    : system(given),
      shadow(given_shadow ? given_shadow : clone(ws, given.M), given.n),
      shaker_(seed) {
  // The inputs compete with the states for the pivot, so they must be of one size.
  const V size = 1.0 / unit_scale(max_abs(system.A()));
  for (int j = 0; j < system.m; ++j) {
    const V factor = size * unit_scale(max_abs(system.B().columns(j, 1)));
    scale(system.B().columns(j, 1), factor);
    scale(shadow.B().columns(j, 1), factor);
  }
}

template <class V>
V Staircase<V>::reduce(Workspace& ws, V least, V most, Mat<V> Qt) {
  Workspace::Scope scope(ws);
  const int n = system.n, m = system.m;
  const V weak = Shaker::kDoubtful * max_abs(system.M.block(0, 0, n, m + n));
  const Mat<V> x(ws, 2, n);
  V order = 0.0;
  for (int r = 0; r < n; ++r) {
    Mask<V> active = order == V(r) && order < most;
    if (!any(active)) break;
    const Mask<V> required = order < least;
    shaker_.shake(shadow.M, active);
    const auto tail = [&](const SystemMatrix<V>& s, int j) { return s.M.block(r, j, n - r, 1); };
    V best = 0.0, chosen = -1.0;
    for (int j = 0; j < m + r; ++j) {
      V size = Shaker::real_size(tail(system, j), tail(shadow, j));
      const Mask<V> noise = active && size == 0.0;
      if (any(noise && required)) {
        size = select(noise && required, kEpsilon * sum_abs(tail(system, j)), size);
      }
      for (auto& s : {system, shadow}) clear_unless(!noise || required, tail(s, j));
      chosen = select(size > best, V(j), chosen);
      best = max(best, size);
    }
    active = active && (best > 0.0 || required);
    doubtful = doubtful || (active && !required && best < weak);
    order += zero_unless(active, V(1));
    if (r == n - 1) break;

    fill(x, 0.0);
    for (int j = 0; j < m + r; ++j) {
      const Mask<V> here = active && chosen == V(j);
      if (!any(here)) continue;
      copy_where(here, x.block(0, 0, 1, n - r), tail(system, j).t());
      copy_where(here, x.block(1, 0, 1, n - r), tail(shadow, j).t());
    }
    const V pivot = largest_index(x.row(0), n - r);
    system.align(x.row(0), r, n - r, pivot, Qt, active);
    shadow.align(x.row(1), r, n - r, pivot, {}, active);
    for (int j = 0; j < m + r; ++j) {
      const Mask<V> others = !(active && chosen == V(j));
      for (auto& s : {system, shadow}) clear_unless(others, s.M.block(r + 1, j, n - r - 1, 1));
    }
  }
  return order;
}

template <class V>
V controllable_order(Workspace& ws, Factor<V> A, Factor<V> B) {
  Workspace::Scope scope(ws);
  const SystemMatrix<V> scaled(ws, A, B);
  scale_along_paths(ws, scaled);
  V order = A.rows;
  Mask<V> open = true;
  for (int seed = 0; seed < Shaker::kSeeds && any(open); ++seed) {
    Workspace::Scope attempt(ws);
    Staircase<V> staircase(ws, {clone(ws, scaled.M), A.rows}, seed);
    order = select(open, staircase.reduce(ws, 0.0, order), order);
    open = open && staircase.doubtful;
  }
  return order;
}

ControllableSplit::ControllableSplit(Workspace& ws, Mat<double> A, Mat<double> B, int order,
                                     bool discrete) {
  const int n = A.rows, fixed = n - order;
  const SystemMatrix<double> system(ws, A, B);
  d = balance(ws, system.A());
  scale(system.B(), reciprocals(ws, d), {});
  Staircase<double> staircase(ws, system, 0);
  staircase.reduce(ws, order, order, Qt = identity<double>(ws, n));

  const Mat<double> rest = system.A().block(order, order, fixed, fixed);
  const Mat<double> shadow = staircase.shadow.A().block(order, order, fixed, fixed);
  // A quarter of the shadow's distance: a few dozen ulps, magnified as the reduction did.
  assign(shadow, [&](int i, int j) { return 0.25 * (shadow(i, j) - rest(i, j)); });
  size = norm1(rest);
  uncertainty = norm1(shadow);
  const Schur<double> schur(ws, rest, SchurParts::kUncoupledTriangle);
  fixed_poles = schur.eigenvalues;
  sides = stability_sides(ws, schur, discrete, uncertainty);
}

#define INSTANTIATE(V)         \
  template class Staircase<V>; \
  template V controllable_order<V>(Workspace&, Factor<V>, Factor<V>);
BATCHLTI_FOR_LANE_TYPES(INSTANTIATE)

}  // namespace batchlti
