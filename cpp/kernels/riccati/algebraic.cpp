// The stabilizing solution of an algebraic Riccati equation. An item tries doubling, then the
// ordered Schur form, then ordered QZ, and keeps the first answer that Newton's method confirms.

#include "kernels/kernels.hpp"
#include "kernels/riccati/careful.hpp"
#include "kernels/riccati/fast.hpp"
#include "lanes/group.hpp"
#include "lanes/schur.hpp"
#include "lanes/solve.hpp"

namespace batchlti::kernels {
namespace {

using namespace batchlti::riccati;

enum Input { kA, kB, kQ, kR, kS, kE };
enum Output { kX, kK, kPoles, kRoute };
enum Option { kDiscrete, kSchurOnly, kMarginal };
enum Route { kDoubling, kSchur, kQz };

template <class V>
Equation<V> load_equation(Group<V>& group) {
  Workspace& ws = group.ws;
  Equation<V> equation{
      group.call.flag(kDiscrete), group.load(kA), group.load(kB), group.load_symmetric(kQ),
      group.load_symmetric(kR),   group.load(kS), group.load(kE)};
  if (equation.E) {
    equation.E_inverse = identity<V>(ws, equation.E.rows);
    group.fail(!solve_checked(ws, equation.E, equation.E_inverse), Status::kSingular);
  }
  if (!equation.discrete) group.fail(!is_invertible(ws, equation.R), Status::kSingular);
  return equation;
}

// Returns the route that each lane took.
template <class V>
V solve_balanced(Group<V>& group, const Equation<V>& equation, const Wide<V>& X) {
  Workspace& ws = group.ws;
  const int n = equation.A.rows;
  const StandardForm<V> form(ws, equation);
  Mask<V> open = group.alive();
  V route = double{kQz};
  const int first = group.call.flag(kSchurOnly) ? kSchur : kDoubling;
  for (int method = first; method < kQz && any(open); ++method) {
    Workspace::Scope scope(ws);
    // The first method can work in place, as no lane has an answer to lose yet.
    const bool in_place = method == first;
    const Wide<V> Y = in_place ? X : Wide<V>(ws, n, n);
    const auto propose = method == kDoubling ? propose_by_doubling<V> : propose_by_schur<V>;
    const Mask<V> proposed = propose(ws, form, equation.discrete, open, Y.hi);
    equation.undo_descriptor(ws, Y.hi);
    const Mask<V> accepted = refine_and_accept(ws, equation, form, proposed, Y);
    if (!in_place) copy_where(accepted, X.hi, Y.hi), copy_where(accepted, X.lo, Y.lo);
    route = select(accepted, V(method), route);
    open = open && !accepted;
  }
  group.for_each_lane(open, [&](int l) {
    const auto own = [&](Mat<V> M) { return take_lane(ws, M, l); };
    const Equation<double> one{equation.discrete, own(equation.A),        own(equation.B),
                               own(equation.Q),   own(equation.R),        own(equation.S),
                               own(equation.E),   own(equation.E_inverse)};
    const Wide<double> Y(ws, n, n);
    group.fail_lane(l, solve_carefully(ws, one, group.call.flag(kMarginal), Y));
    put_lane(X.hi, l, Y.hi);
    put_lane(X.lo, l, Y.lo);
  });
  return route;
}

template <class V>
void solve_group(Group<V>& group) {
  Workspace& ws = group.ws;
  const Equation<V> equation = load_equation(group);
  const int n = equation.A.rows;
  if (n == 0) return group.store(kRoute, V(double{kDoubling}));
  const Mat<V> back = reciprocals(ws, equation.balance(ws));
  const Wide<V> X(ws, n, n);
  group.store(kRoute, solve_balanced(group, equation, X));

  if (group.call.wants(kK) || group.call.wants(kPoles)) {
    const Mat<V> K = equation.gain(ws, X);
    if (group.call.wants(kPoles)) {
      const Mat<V> F = equation.closed_loop(ws, K);
      group.fail(!all_finite(F), Status::kOverflow);
      clear_unless(group.alive(), F);
      const Schur<V> schur(ws, F, SchurParts::kEigenvalues);
      group.fail(!schur.converged, Status::kNoConvergence);
      group.store(kPoles, group.interleaved(schur.eigenvalues));
    }
    scale(K, {}, back);
    group.store(kK, K);
  }
  scale(X.hi, back, back);
  group.store(kX, X.hi);
}

}  // namespace

void riccati(const Call& call) {
  const int n = std::max(call.inputs[kB].rows, call.inputs[kB].cols);
  const double flops = (call.flag(kSchurOnly) ? 4 : 1) * (150 * cube(n) + 600.0 * n * n);
  for_each_group(call, n, flops, [](auto& group) { solve_group(group); });
}

}  // namespace batchlti::kernels
