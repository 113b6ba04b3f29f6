// x[k + 1] = A x[k] + B u[k], y[k] = C x[k] + D u[k], with a continuous model discretized exactly.

#include "kernels/kernels.hpp"
#include "kernels/simulation.hpp"

namespace batchlti::kernels {
namespace {

using namespace batchlti::simulation;

constexpr int kWidestStrip = 12;  // sums that fit in the registers

// A decaying response ends in subnormal numbers, on which some CPUs are a hundred times slower.
class FlushSubnormals {
#if defined(EIGEN_VECTORIZE_SSE2)
 public:
  FlushSubnormals() { _mm_setcsr(saved_ | _MM_FLUSH_ZERO_ON); }
  ~FlushSubnormals() { _mm_setcsr(saved_); }

 private:
  unsigned saved_ = _mm_getcsr();
#endif
};

// Fetches each lane's next inputs and the place for its outputs, a little at every step, so that
// memory works while the arithmetic does. A prefetch past the end of an array is harmless.
template <class V>
struct Lookahead {
  std::uintptr_t inputs[kLanes<V>], outputs[kLanes<V>];
  std::ptrdiff_t input_row, output_row;  // bytes

  // One lane per step, in turn. The hardware follows on from there.
  BATCHLTI_INLINE void fetch(unsigned k) const {
    const unsigned l = k % kLanes<V>;
    __builtin_prefetch(reinterpret_cast<const void*>(inputs[l] + k * input_row));
    __builtin_prefetch(reinterpret_cast<const void*>(outputs[l] + k * output_row));
  }
};

// A block of time: row k of X and U gives row k of Y and row k + 1 of X, through
// [x[k + 1], y[k]] = [x[k], u[k]] M. The input is summed first, as it does not wait for the step
// before.
template <class V>
struct Block {
  Mat<V> M, U, X, Y;
  bool keep_states;  // otherwise only the last row of X is needed
  const Lookahead<V>& ahead;
};

// The state never leaves the registers. `inputs` and `outputs` are ints or Constants.
template <class V, int kStates, class Count>
[[gnu::noinline]] void advance_small(const Block<V> block, int begin, int end, Constant<kStates>,
                                     Count inputs, Count outputs) {
  using State = Strip<V, kStates>;
  const auto [M, U, X, Y, keep_states, ahead] = block;
  const auto weights = [M = M.data, outputs](int row) { return M + row * (kStates + outputs); };
  State x = State::load(X.row(begin));
  for (int k = begin; k < end; ++k) {
    ahead.fetch(k);
    const V* u = U.row(k);
    State next = State::zeros();
    for (int j = 0; j < inputs; ++j) next.add(u[j], State::load(weights(kStates + j)));
    BATCHLTI_UNROLL
    for (int j = 0; j < kStates; ++j) next.add(x.part[j], State::load(weights(j)));
    for (int i = 0; i < outputs; ++i) {
      V y = 0.0;
      for (int j = 0; j < inputs; ++j) y = add_product(y, u[j], weights(kStates + j)[kStates + i]);
      BATCHLTI_UNROLL
      for (int j = 0; j < kStates; ++j) y = add_product(y, x.part[j], weights(j)[kStates + i]);
      Y[k * outputs + i] = y;
    }
    x.update(next, [](V, V value) { return value; });
    if (keep_states) x.store(X.row(k + 1));
  }
  x.store(X.row(end));
}

// Where the strips do not divide a row of M, the last one overlaps its neighbour. The outputs land
// beside the next state, as X has room for them.
template <class V, int kWidth>
[[gnu::noinline]] void advance_by_strips(const Block<V> block, int begin, int end,
                                         Constant<kWidth>) {
  using Row = Strip<V, kWidth>;
  const auto [M, U, X, Y, keep_states, ahead] = block;
  for (int k = begin; k < end; ++k) {
    for (int first = 0; first < M.cols; first += kWidth) {
      const int j = std::min(first, M.cols - kWidth);
      Row sum = Row::zeros();
      for (int i = X.cols; i < M.rows; ++i) sum.add(U(k, i - X.cols), Row::load(&M(i, j)));
      for (int i = 0; i < X.cols; ++i) sum.add(X(k, i), Row::load(&M(i, j)));
      sum.store(X.row(k + 1) + j);
    }
    ahead.fetch(k);
  }
  for (int i = 0; i < Y.cols; ++i) {
    for (int k = begin; k < end; ++k) Y(k, i) = X(k + 1, X.cols + i);
  }
}

template <class V>
void advance(const Block<V>& block, int begin, int end) {
  [[maybe_unused]] const FlushSubnormals flush;
  const int cols = block.M.cols, strips = std::max(1, (cols + kWidestStrip - 1) / kWidestStrip);
  const auto by_strips = [&](auto width) { advance_by_strips(block, begin, end, width); };
  if constexpr (kIsPack<V>) {
    const auto small = [&](auto n) {
      const int inputs = block.M.rows - n, outputs = block.Y.cols;
      if (inputs != 1 || outputs != 1) return advance_small(block, begin, end, n, inputs, outputs);
      advance_small(block, begin, end, n, Constant<1>{}, Constant<1>{});
    };
    if (with_constant<1, 7>(block.X.cols, small)) return;
    with_constant<1, kWidestStrip>((cols + strips - 1) / strips, by_strips);
  } else {
    by_strips(Constant<kLargestLaneSize>{});
  }
}

template <class V>
void simulate_group(Group<V>& group) {
  Workspace& ws = group.ws;
  const Call& call = group.call;
  const Mat<V> A = group.load(kA), B = group.load(kB);
  const int n = A.rows, m = B.cols, p = call.inputs[kC].rows, samples = call.inputs[kU].rows;
  const bool continuous = call.has(kSteps), ramp = continuous && call.flag(0);
  const bool uneven = continuous && call.inputs[kSteps].cols > 1;

  // For a ramp, u[k + 1] follows u[k], in memory as in the rows of M.
  const Mat<V> M = filled<V>(ws, n + (ramp ? 2 * m : m), n + p, 0.0);
  copy(M.block(0, 0, n, n), A.t());
  copy(M.block(n, 0, m, n), B.t());
  copy(M.block(0, n, n, p), group.load(kC).t());
  copy(M.block(n, n, m, p), group.load(kD).t());
  V h = kNan;
  const auto discretize_step = [&](int k) {
    const V next = step_after(group, k);
    if (all(next == h)) return;
    Workspace::Scope scope(ws);
    copy(M.columns(0, n), discretized(ws, A, B, h = next, ramp).t());
  };
  if (continuous) discretize_step(0);

  // Time passes in blocks that stay in the cache.
  const int span = std::clamp(256 / std::max(1, n + p) / 8 * 8, 16, 64);
  const Mat<V> U = filled<V>(ws, span + 1, m, 0.0), Y(ws, span, p);
  const Mat<V> X = Mat<V>(ws, span + 1, n + p).columns(0, n);
  group.load_rows(X.block(0, 0, 1, n), kX0);
  const std::ptrdiff_t u_row = call.inputs[kU].row_stride, bytes = sizeof(double);
  Lookahead<V> ahead{{}, {}, u_row == m * bytes ? u_row : 0, p * bytes};
  for (int first = 0; first < samples; first += span) {
    const int count = std::min(span, samples - first);
    const Mat<V> inputs = U.block(0, 0, std::min(count + ramp, samples - first), m);
    group.read(inputs, kU, first * u_row);
    for (int l = 0; l < kLanes<V>; ++l) {
      ahead.inputs[l] = std::uintptr_t(group.input_start(kU, l)) + (first + span) * ahead.input_row;
      ahead.outputs[l] = std::uintptr_t(group.output_start(kY, l)) + first * ahead.output_row;
    }
    for (int k = 0; k < count; k += uneven ? 1 : count) {
      if (uneven) discretize_step(first + k);
      advance<V>({M, U, X, Y, call.wants(kX), ahead}, k, uneven ? k + 1 : count);
    }
    // An input that is not finite spoils every output of its step, so one check does for both.
    if (const Mask<V> finite = all_finite(Y.block(0, 0, count, p)); p == 0 || !all(finite)) {
      group.fail(!all_finite(inputs), Status::kNotFinite);
      group.fail(!finite, Status::kOverflow);
    }
    group.write(kY, Y.block(0, 0, count, p), std::ptrdiff_t{first} * p);
    group.store(kX, X.block(0, 0, count, n), std::ptrdiff_t{first} * n);
    copy(X.block(0, 0, 1, n), X.block(count, 0, 1, n));
    if (first / span % 64 == 63 || uneven || n > 128) checkpoint();
  }
}

}  // namespace

void simulate(const Call& call) {
  const double n = call.inputs[kA].rows, m = call.inputs[kB].cols, p = call.inputs[kC].rows;
  const double flops = call.inputs[kU].rows * (20 + (n + m) * (n + p));
  for_each_group(call, static_cast<int>(n), flops, [](auto& group) { simulate_group(group); });
}

}  // namespace batchlti::kernels
