// Finite-horizon LQ: the Riccati recursion, and the Riccati differential equation.
//
// X is carried in double-double. After a large terminal weight it is huge in some directions only,
// and the result lives in the others.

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
constexpr double kMostRepeats = 1e5;
constexpr int kMostRefinements = 20;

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
        X(group.ws, group.load_symmetric(kTerminal)) {
    const Mat<V> d = equation.balance(group.ws);
    scale(X.hi, d, d);
    back = reciprocals(group.ws, d);
  }

  void store(Output output, Mat<V> M, std::ptrdiff_t index) const {
    const Mat<V> result = clone(group.ws, M);
    scale(result, output == kX ? back : Mat<V>(), back);
    group.store(output, result, index * M.rows * M.cols);
  }

  Group<V>& group;
  Equation<V> equation;
  Wide<V> X;
  Mat<V> back;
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
  Mask<V> apply(Workspace& ws, const Wide<V>& X, Mask<V> active) const {
    const int n = map_.H.rows;
    Mask<V> lost = false;
    for (double done = 1; any(active) && done <= kMostRepeats; ++done) {
      Workspace::Scope scope(ws);
      const Wide<V> solved(ws, n, n), next(ws, clone(ws, map_.H));
      lost = lost || !solve_closed_loop(ws, X, solved, active);
      accumulate(ws, next, map_.A().t(), wide_product<V>(ws, X, solved), true);
      next.normalize_symmetric();
      Mask<V> moving = false;
      for (int i = 0; i < n && any(repeats_ > done); ++i) {
        for (int j = 0; j <= i; ++j) {
          const V size = sqrt(abs(next.hi(i, i))) * sqrt(abs(next.hi(j, j)));
          moving = moving || abs(next.hi(i, j) - X.hi(i, j)) > kEpsilon * size;
        }
      }
      copy_where(active, X.hi, next.hi);
      copy_where(active, X.lo, next.lo);
      active = active && !lost && repeats_ > done && moving;
      if (done > 1) checkpoint();
    }
    return !active && !lost;
  }

 private:
  // (I + G X)^-1 A by iterative refinement, until X times it is right. Returns where it is.
  Mask<V> solve_closed_loop(Workspace& ws, const Wide<V>& X, const Wide<V>& solved,
                            Mask<V> active) const {
    const int n = map_.H.rows;
    const Wide<V> W(ws, identity<V>(ws, n));
    accumulate(ws, W, map_.G(), X);
    W.normalize();
    const Mat<V> W_inverse = inverse(ws, W.hi);
    multiply(solved.hi, W_inverse, map_.A());
    const V tolerance = max(V(1e-10) / sum_abs(W.hi), V(1e-20));
    for (int step = 0; step < kMostRefinements && any(active); ++step) {
      Workspace::Scope scope(ws);
      const Wide<V> excess = wide_product<V>(ws, W, solved);
      accumulate(excess, map_.A(), -1);
      excess.normalize();
      const Mat<V> error = product<V>(ws, W_inverse, excess.hi);
      clear_unless(active, error);
      accumulate(solved, error, -1);
      solved.normalize();
      active = active && sum_abs(error) > tolerance * sum_abs(solved.hi);
    }
    return !active;
  }

  Mat<V> hamiltonian_;
  StandardForm<V> map_;
  V repeats_ = 1.0;
};

template <class V>
void integrate_backward(Group<V>& group) {
  Workspace& ws = group.ws;
  const Horizon<V> horizon(group, false);
  const Equation<V>& eq = horizon.equation;
  const Mat<V> t = group.load(kTimes);
  group.fail(!is_invertible(ws, eq.R), Status::kSingular);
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

    horizon.store(kX, horizon.X.hi, k);
    horizon.store(kK, eq.gain(ws, horizon.X), k);
    if (k % 64 == 63 || eq.A.rows > 64) checkpoint();
  }
}

template <class V>
void recur_backward(Group<V>& group) {
  Workspace& ws = group.ws;
  const Horizon<V> horizon(group, true);
  const Equation<V>& eq = horizon.equation;
  const Wide<V> X = horizon.X;
  const int steps = group.call.outputs[kK].leading;
  horizon.store(kX, X.hi, steps);
  for (int k = steps - 1; k >= 0; --k) {
    Workspace::Scope scope(ws);
    // A step of the recursion adds the algebraic equation's residual.
    const Linearization<V> at(ws, eq, X);
    group.fail(!all_finite(at.weight), Status::kOverflow);
    group.fail(!is_invertible(ws, at.weight), Status::kSingular);
    accumulate(X, at.residual, 1);
    X.normalize();
    horizon.store(kK, at.K, k);
    horizon.store(kX, X.hi, k);
    if (k % 64 == 63 || eq.A.rows > 64) checkpoint();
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
