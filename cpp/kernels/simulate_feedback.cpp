// Simulation under the input clip(u - K x, lower, upper).
//
// In continuous time the loop is linear while the same inputs stay saturated, and is then stepped
// exactly by its exponential. A step across which that set changes is split, to find the switch.

#include "kernels/kernels.hpp"
#include "kernels/simulation.hpp"
#include "lanes/product.hpp"

namespace batchlti::kernels {
namespace {

using namespace batchlti::simulation;

// Missing a switch by a part d of the step costs d^2, since the input is continuous.
constexpr int kMostHalvings = 14;

template <class V>
class Loop {
 public:
  explicit Loop(Group<V>& group)
      : A(group.load(kA)),
        B(group.load(kB)),
        u(group.ws, 2, B.cols),
        K(group.ws, 2 * B.cols, B.rows),
        ws_(group.ws),
        n_(B.rows),
        m_(B.cols),
        ramp_(group.call.flag(0)),
        limits_(ws_, 2, m_),
        map_(ws_, n_, n_ + (ramp_ ? 2 * m_ : m_)),
        map_gain_(filled<V>(ws_, m_, n_, kNan)) {
    group.read(limits_.block(0, 0, 1, m_), kLower);
    group.read(limits_.block(1, 0, 1, m_), kUpper);
    for (int i = 0; i < m_; ++i) {
      group.fail(!(limits_(0, i) <= limits_(1, i)), Status::kNotFinite);
    }
  }

  // The input before clipping, at this fraction of the current step.
  V demand(int i, const V* x, double at) const {
    V value = reference(i, at);
    for (int j = 0; j < n_; ++j) value = subtract_product(value, gain(i, j, at), x[j]);
    return value;
  }
  V clip(int i, V value) const { return min(max(value, limits_(0, i)), limits_(1, i)); }

  // Moves the `active` lanes of x from fraction `from` to fraction `to` of a step of length h.
  void advance(Mat<V> x, V h, double from, double to, Mask<V> active, int depth = 0) {
    Workspace::Scope scope(ws_);
    const Mat<V> side(ws_, 1, m_), z(ws_, 1, map_.cols), free_gain(ws_, m_, n_), next(ws_, 1, n_);
    copy(z.columns(0, n_), x);
    for (int i = 0; i < m_; ++i) {
      const V wanted = demand(i, x.data, from);
      side[i] = side_of(i, wanted);
      const Mask<V> free = side[i] == 0.0;
      z[n_ + i] = select(free, reference(i, from), clip(i, wanted));
      if (ramp_) z[n_ + m_ + i] = select(free, reference(i, to), clip(i, wanted));
      for (int j = 0; j < n_; ++j) free_gain(i, j) = zero_unless(free, gain(i, j, (from + to) / 2));
    }
    update_map(free_gain, h * (to - from));
    multiply(next, z, map_.t());
    Mask<V> switched = false;
    for (int i = 0; i < m_ && depth < kMostHalvings; ++i) {
      const V wanted = demand(i, next.data, to);
      switched = switched || (active && is_finite(wanted) && side_of(i, wanted) != side[i]);
    }
    copy_where(active && !switched, x, next);
    if (!any(switched)) return;
    checkpoint();
    advance(x, h, from, (from + to) / 2, switched, depth + 1);
    advance(x, h, (from + to) / 2, to, switched, depth + 1);
  }

  const Mat<V> A, B;
  const Mat<V> u, K;  // at both ends of the current step, one above the other

 private:
  V reference(int i, double at) const {
    return ramp_ && at > 0 ? u(0, i) + at * (u(1, i) - u(0, i)) : u(0, i);
  }
  V gain(int i, int j, double at) const {
    return at > 0 ? K(i, j) + at * (K(m_ + i, j) - K(i, j)) : K(i, j);
  }
  V side_of(int i, V value) const {
    return zero_unless(value > limits_(1, i), V(1)) - zero_unless(value < limits_(0, i), V(1));
  }

  void update_map(Mat<V> free_gain, V h) {
    Mask<V> same = h == map_step_;
    for (int k = 0; k < m_ * n_; ++k) same = same && free_gain[k] == map_gain_[k];
    if (all(same)) return;
    copy(map_gain_, free_gain);
    const Mat<V> F = clone(ws_, A);
    multiply(F, B, free_gain, Update::kSubtract);
    copy(map_, discretized(ws_, F, B, map_step_ = h, ramp_));
  }

  Workspace& ws_;
  int n_, m_;
  bool ramp_;
  Mat<V> limits_, map_, map_gain_;
  V map_step_ = kNan;
};

template <class V>
void simulate_group(Group<V>& group) {
  Workspace& ws = group.ws;
  const Call& call = group.call;
  Loop<V> loop(group);
  const Mat<V> C = group.load(kC), D = group.load(kD), x = group.load(kX0);
  const int n = x.cols, m = D.cols, p = D.rows;
  const int samples = call.inputs[kU].rows, gains = call.inputs[kGain].slices;
  const Mat<V> applied(ws, 1, m), y(ws, 1, p), next(ws, 1, n);
  if (gains == 0) fill(loop.K, 0.0);
  for (int k = 0; k < samples; ++k) {
    group.load_rows(loop.u.block(0, 0, std::min(2, samples - k), m), kU, k);
    for (int end = 0; end < 2 && k < gains; ++end) {
      group.load_rows(loop.K.block(end * m, 0, m, n), kGain, 0, std::min(k + end, gains - 1));
    }
    for (int i = 0; i < m; ++i) applied[i] = loop.clip(i, loop.demand(i, x.data, 0));
    for (int i = 0; i < p; ++i)
      y[i] = dot<V>(C.row(i), x.data, n) + dot<V>(D.row(i), applied.data, m);
    group.store(kY, y, std::ptrdiff_t{k} * p);
    group.store(kX, x, std::ptrdiff_t{k} * n);
    group.store(kApplied, applied, std::ptrdiff_t{k} * m);
    if (k + 1 == samples) break;
    if (call.has(kSteps)) {
      const V h = step_after(group, k);
      loop.advance(x, h, 0, 1, group.alive());
    } else {
      for (int i = 0; i < n; ++i) {
        next[i] = dot<V>(loop.A.row(i), x.data, n) + dot<V>(loop.B.row(i), applied.data, m);
      }
      copy(x, next);
    }
    if (k % 256 == 255 || n > 64) checkpoint();
  }
}

}  // namespace

void simulate_feedback(const Call& call) {
  const double n = call.inputs[kA].rows, flops = call.inputs[kU].rows * (400 + 6 * n * n);
  for_each_group(call, static_cast<int>(n), flops, [](auto& group) { simulate_group(group); });
}

}  // namespace batchlti::kernels
