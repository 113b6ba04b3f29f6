// Simulation under the input clip(u - K x, lower, upper).
//
// In continuous time the loop is linear while the same inputs stay saturated, and is then stepped
// exactly by its exponential. A step is halved wherever that set may change within it. A varying
// gain is held at 1/6 and 5/6 of the step for half of it each, which is of fourth order (Blanes and
// Moan, 2006).

#include "kernels/kernels.hpp"
#include "kernels/simulation.hpp"
#include "lanes/product.hpp"

namespace batchlti::kernels {
namespace {

using namespace batchlti::simulation;

// Missing a switch by a part d of the step costs d^2, since the input is continuous.
constexpr int kMostHalvings = 14;
// A very high gain can carry the demand from one limit to the other in less time than that.
constexpr int kMostHalvingsForJumps = 44;
constexpr double kMostSplitsPerStep = 1e5;
// The change in the gain times the change in the state, relative to the input, that a step may
// span.
constexpr double kLargestDrift = 5e-4;
constexpr int kMostHalvingsForDrift = 7;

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
        varying_(group.call.inputs[kGain].slices > 1),
        limits_(ws_, 2, m_),
        map_(ws_, n_, n_ + (ramp_ ? 2 * m_ : m_)),
        map_gain_(filled<V>(ws_, m_, n_, kNan)) {
    group.read(limits_.block(0, 0, 1, m_), kLower);
    group.read(limits_.block(1, 0, 1, m_), kUpper);
    for (int i = 0; i < m_; ++i) {
      group.fail(!(limits_(0, i) <= limits_(1, i)), Status::kNotFinite);
      limited_ |= any(is_finite(limits_(0, i)) || is_finite(limits_(1, i)));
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
    const double middle = (from + to) / 2;
    const Mat<V> start =
        generate<V>(ws_, 1, m_, [&](int, int i) { return demand(i, x.data, from); });
    const Mat<V> next = clone(ws_, x);
    if (varying_) {
      hold_gain(next, start, h, from, middle, from + (to - from) / 6);
      hold_gain(next, start, h, middle, to, to - (to - from) / 6);
    } else {
      hold_gain(next, start, h, from, to, middle);
    }
    Mask<V> split = false;
    if (limited_ && depth < kMostHalvings) split = may_switch(x, next, start, h, from, to);
    for (int i = 0; i < m_ && depth >= kMostHalvings; ++i) {
      split = split || side_of(i, start[i]) * side_of(i, demand(i, next.data, to)) < 0.0;
    }
    if (varying_ && depth < kMostHalvingsForDrift) split = split || drifts(x, next, from, to);
    splits += zero_unless(split && active, V(depth < kMostHalvingsForJumps ? 1 : kInfinity));
    split = split && active && splits <= kMostSplitsPerStep;
    copy_where(active && !split, x, next);
    if (!any(split)) return;
    checkpoint();
    advance(x, h, from, middle, split, depth + 1);
    advance(x, h, middle, to, split, depth + 1);
  }

  V splits = 0.0;  // within the current step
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

  // Steps x with the inputs saturated as they are for the demands `start`.
  void hold_gain(Mat<V> x, Mat<V> start, V h, double from, double to, double gain_at) {
    const Mat<V> z(ws_, 1, map_.cols), free_gain(ws_, m_, n_);
    copy(z.columns(0, n_), x);
    for (int i = 0; i < m_; ++i) {
      const Mask<V> free = side_of(i, start[i]) == 0.0;
      z[n_ + i] = select(free, reference(i, from), clip(i, start[i]));
      if (ramp_) z[n_ + m_ + i] = select(free, reference(i, to), clip(i, start[i]));
      for (int j = 0; j < n_; ++j) free_gain(i, j) = zero_unless(free, gain(i, j, gain_at));
    }
    update_map(free_gain, h * (to - from));
    multiply(x, z, map_.t());
  }

  // How far each demand may stray from its chord, going by its curvature at one end of the step.
  Mat<V> bulge(Mat<V> x, Mat<V> start, V h, double at, double part) const {
    const Mat<V> input(ws_, 1, m_), result(ws_, 1, m_);
    const auto rate = [&](Mat<V> state) {
      const Mat<V> change = product<V>(ws_, state, A.t());
      multiply(change, input, B.t(), Update::kAdd);
      scale(change, h);
      return change;
    };
    const auto free = [&](int i) { return side_of(i, start[i]) == 0.0; };
    // The demand's derivative along `state` for a fixed gain, and from the gain's own change.
    const auto through_gain = [&](int i, Mat<V> state) {
      return reference(i, at) - demand(i, state.data, at);
    };
    const auto from_drift = [&](int i, Mat<V> state) {
      return dot<V>(K.row(m_ + i), state.data, n_) - dot<V>(K.row(i), state.data, n_);
    };
    assign(input,
           [&](int, int i) { return select(free(i), demand(i, x.data, at), clip(i, start[i])); });
    const Mat<V> velocity = rate(x);
    assign(input, [&](int, int i) {
      const V slope =
          reference(i, 1) - reference(i, 0) - through_gain(i, velocity) - from_drift(i, x);
      return zero_unless(free(i), slope);
    });
    const Mat<V> acceleration = rate(velocity);
    // In a very stiff loop that is mostly the rounding in x, magnified by the fastest rate.
    V fastest = 0.0;
    for (int j = 0; j < n_; ++j) {
      fastest += abs(A(j, j));
      for (int i = 0; i < m_; ++i) fastest += zero_unless(free(i), abs(K(i, j) * B(j, i)));
    }
    assign(result, [&](int, int i) {
      V terms = 0.0;
      for (int j = 0; j < n_; ++j) terms += abs(K(i, j) * x[j]);
      const V noise = 8 * kEpsilon * terms * (h * fastest) * (h * fastest);
      const V curvature = abs(through_gain(i, acceleration) + 2.0 * from_drift(i, velocity));
      return 0.25 * part * part * zero_unless(curvature > noise, curvature);
    });
    return result;
  }

  Mask<V> may_switch(Mat<V> x, Mat<V> next, Mat<V> start, V h, double from, double to) const {
    const Mat<V> first = bulge(x, start, h, from, to - from);
    const Mat<V> last = bulge(next, start, h, to, to - from);
    Mask<V> may = false;
    for (int i = 0; i < m_; ++i) {
      const V end = demand(i, next.data, to), side = side_of(i, start[i]);
      // Less a little, or a demand that rests on a limit would split every step over rounding.
      const V stray = max(first[i], last[i]) - 1e-11 * abs(end);
      const V low = min(start[i], end) - stray, high = max(start[i], end) + stray;
      const Mask<V> crosses = side_of(i, low) != side || side_of(i, high) != side;
      may = may || (crosses && low < high && is_finite(end));
    }
    return may;
  }

  Mask<V> drifts(Mat<V> x, Mat<V> next, double from, double to) const {
    Mask<V> much = false;
    for (int i = 0; i < m_; ++i) {
      V drift = 0.0, size = 0.0;
      for (int j = 0; j < n_; ++j) {
        const V before = gain(i, j, from), after = gain(i, j, to);
        drift += abs((after - before) * (next[j] - x[j]));
        size += max(abs(before), abs(after)) * max(abs(x[j]), abs(next[j]));
      }
      much = much || drift > kLargestDrift * size;
    }
    return much;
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
  bool ramp_, varying_, limited_ = false;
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
      loop.splits = 0.0;
      loop.advance(x, h, 0, 1, group.alive());
      group.fail(loop.splits > kMostSplitsPerStep, Status::kNoConvergence);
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
