// Finite-horizon LQ: the Riccati recursion, and the Riccati differential equation.

#include "kernels/kernels.hpp"
#include "kernels/riccati/equation.hpp"
#include "lanes/exponential.hpp"
#include "lanes/group.hpp"
#include "lanes/product.hpp"
#include "lanes/solve.hpp"

namespace batchlti::kernels {
namespace {

using namespace batchlti::riccati;

enum Input { kA, kB, kQ, kR, kS, kTerminal, kTimes };
enum Output { kK, kX };

constexpr double kLargestGrowth = 100;  // of one map; rounding errors grow as its square
constexpr double kMostRepeats = 1e6;

// The balanced problem, with the current X and the way to write results in the user's units.
template <class V>
struct Horizon {
  Horizon(Group<V>& group, bool discrete)
      : group(group),
        equation{discrete,
                 group.load(kA),
                 group.load(kB),
                 group.load_symmetric(kQ),
                 group.load_symmetric(kR),
                 group.load(kS)},
        X(group.load_symmetric(kTerminal)) {
    const Mat<V> d = equation.balance(group.ws);
    scale(X, d, d);
    back = reciprocals(group.ws, d);
  }

  void store(Output output, Mat<V> M, std::ptrdiff_t index) const {
    const Mat<V> result = clone(group.ws, M);
    scale(result, output == kX ? back : Mat<V>(), back);
    group.store(output, result, index * M.rows * M.cols);
  }

  Group<V>& group;
  Equation<V> equation;
  Mat<V> X, back;
};

// Carries X backward over an interval, exactly: by the Hamiltonian's exponential over a step too
// short to overflow, doubled in a form that stays bounded however stiff the plant.
template <class V>
class Propagator {
 public:
  Propagator(Workspace& ws, const StandardForm<V>& form)
      : hamiltonian_(form.hamiltonian(ws)), map_(ws, form.H.rows) {}

  void set_interval(Workspace& ws, V interval) {
    const int n = map_.H.rows;
    const V size = norm1(hamiltonian_);
    repeats_ = 1.0;
    for (Mask<V> large = true; any(large); repeats_ *= select(large, V(2), V(1))) {
      large = size * interval > repeats_;
    }
    const Mat<V> Phi = clone(ws, hamiltonian_);
    scale(Phi, -interval / repeats_);
    exponentiate(ws, Phi);
    set_identity(map_.A());
    copy(map_.G(), Phi.block(0, n, n, n));
    solve_in_place(ws, Phi.block(0, 0, n, n), map_.AG);
    symmetrize(map_.G());
    multiply_symmetric(map_.H, Phi.block(n, 0, n, n), map_.A());

    // An unstable mode that the cost does not see makes the map grow; then it is repeated instead.
    for (Mask<V> active = repeats_ > 1.0 && is_finite(repeats_); any(active);) {
      Workspace::Scope scope(ws);
      const StandardForm<V> twice = map_.copied(ws);
      twice.double_up(ws);
      active = active && sum_abs(twice.A()) <= kLargestGrowth * n;
      copy_where(active, map_.AG, twice.AG);
      copy_where(active, map_.H, twice.H);
      repeats_ *= select(active, V(0.5), V(1));
      active = active && repeats_ > 1.0;
    }
  }

  // Returns the lanes that got to the end of the interval.
  Mask<V> apply(Workspace& ws, Mat<V> X, Mask<V> active) const {
    for (double done = 1; any(active) && done <= kMostRepeats; ++done) {
      Workspace::Scope scope(ws);
      const Mat<V> W = product<V>(ws, map_.G(), X), solved = clone(ws, map_.A());
      add_to_diagonal(W, 1.0);
      solve_in_place(ws, W, solved);
      const Mat<V> next = clone(ws, map_.H);
      multiply_symmetric(next, map_.A().t(), product<V>(ws, X, solved), Update::kAdd);
      assign(W, [&](int i, int j) { return next(i, j) - X(i, j); });
      copy_where(active, X, next);
      active = active && repeats_ > done && sum_abs(W) > 4 * kEpsilon * sum_abs(next);
      if (done > 1) checkpoint();
    }
    return !active;
  }

 private:
  Mat<V> hamiltonian_;
  StandardForm<V> map_;
  V repeats_ = 1.0;
};

template <class V>
void integrate_backward(Group<V>& group) {
  Workspace& ws = group.ws;
  const Horizon<V> horizon(group, false);
  const Equation<V>& eq = horizon.equation;
  const Mat<V> t = group.load(kTimes), R_inverse = identity<V>(ws, eq.R.rows);
  group.fail(!solve_checked(ws, eq.R, R_inverse), Status::kSingular);
  Propagator<V> propagator(ws, StandardForm<V>(ws, eq));
  V interval = kNan;
  for (int k = t.cols - 1; k >= 0; --k) {
    Workspace::Scope scope(ws);
    if (k + 1 < t.cols) {
      // An even grid's steps differ by the rounding of its times.
      const V step = t[k + 1] - t[k];
      const Mask<V> same =
          abs(step - interval) <= 2 * kEpsilon * max(abs(t[0]), abs(t[t.cols - 1]));
      interval = select(same, interval, step);
      if (!all(same)) propagator.set_interval(ws, interval);
      group.fail(!propagator.apply(ws, horizon.X, group.alive()), Status::kNoConvergence);
    }
    const Mat<V> drive = eq.S ? clone(ws, eq.S) : filled<V>(ws, eq.B.rows, eq.B.cols, 0.0);
    multiply(drive, horizon.X, eq.B, Update::kAdd);
    horizon.store(kX, horizon.X, k);
    horizon.store(kK, product<V>(ws, R_inverse, drive.t()), k);
    if (k % 64 == 63 || eq.A.rows > 64) checkpoint();
  }
}

template <class V>
void recur_backward(Group<V>& group) {
  Workspace& ws = group.ws;
  const Horizon<V> horizon(group, true);
  const Equation<V>& eq = horizon.equation;
  const Mat<V> X = horizon.X;
  const int steps = group.call.outputs[kK].leading;
  horizon.store(kX, X, steps);
  for (int k = steps - 1; k >= 0; --k) {
    Workspace::Scope scope(ws);
    const Mat<V> XB = product<V>(ws, X, eq.B), weight = clone(ws, eq.R);
    const Mat<V> K = eq.S ? clone(ws, eq.S.t()) : filled<V>(ws, eq.B.cols, eq.B.rows, 0.0);
    multiply_symmetric(weight, eq.B.t(), XB, Update::kAdd);
    multiply(K, XB.t(), eq.A, Update::kAdd);
    group.fail(!all_finite(weight), Status::kOverflow);
    group.fail(!solve_checked(ws, weight, K), Status::kSingular);
    // The cost of the gain just found, which stays semidefinite whatever the rounding in K.
    congruence(ws, X, eq.closed_loop(ws, K), X);
    congruence(ws, X, K, eq.R, Update::kAdd);
    assign(X, [&](int i, int j) { return X(i, j) + eq.Q(i, j); });
    if (eq.S) {
      const Mat<V> SK = product<V>(ws, eq.S, K);
      assign(X, [&](int i, int j) { return X(i, j) - (SK(i, j) + SK(j, i)); });
    }
    horizon.store(kK, K, k);
    horizon.store(kX, X, k);
    if (k % 64 == 63 || X.rows > 64) checkpoint();
  }
}

double flops_of(const Call& call) {
  return call.outputs[kX].leading * (10 * cube(call.inputs[kA].rows) + 1000);
}

}  // namespace

void lqr_finite(const Call& call) {
  for_each_group(call, call.inputs[kA].rows, flops_of(call),
                 [](auto& group) { integrate_backward(group); });
}

void dlqr_finite(const Call& call) {
  for_each_group(call, call.inputs[kA].rows, flops_of(call),
                 [](auto& group) { recur_backward(group); });
}

}  // namespace batchlti::kernels
