// x[k + 1] = A x[k] + B u[k], y[k] = C x[k] + D u[k], with a continuous model discretized exactly.

#include "kernels/kernels.hpp"
#include "kernels/simulation.hpp"

namespace batchlti::kernels {
namespace {

using namespace batchlti::simulation;

constexpr int kWidestStrip = 10;  // sums that fit in the registers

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

// kWidth entries of [x, u] M from column j on. The input comes first: it does not wait for the
// step before.
template <int kWidth, class V>
inline void strip(const Mat<V>& M, int j, const V* x, int n, const V* u, V* to) {
  V sum[kWidth];
  for (V& entry : sum) entry = 0.0;
  const auto add_rows = [&](const V* weights, const V* values, int count) {
    for (int k = 0; k < count; ++k, weights += M.stride) {
      for (int c = 0; c < kWidth; ++c) sum[c] = add_product(sum[c], values[k], weights[c]);
    }
  };
  add_rows(M.row(n) + j, u, M.rows - n);
  add_rows(M.data + j, x, n);
  for (int c = 0; c < kWidth; ++c) to[j + c] = sum[c];
}

// Row k + 1 of Z becomes [x[k + 1], y[k]], for k in [begin, end). Where the strips do not divide
// the row, the last one overlaps its neighbour.
template <int kWidth, class V>
void advance_by_strips(const Mat<V> M, int n, const Mat<V> U, const Mat<V> Z, int begin, int end) {
  for (int k = begin; k < end; ++k) {
    for (int j = 0; j < M.cols; j += kWidth) {
      strip<kWidth>(M, std::min(j, M.cols - kWidth), Z.row(k), n, U.row(k), Z.row(k + 1));
    }
  }
}

template <class V, int kWidth = kWidestStrip>
void advance(Mat<V> M, int n, Mat<V> U, Mat<V> Z, int begin, int end) {
  if constexpr (!kIsPack<V>) {
    if (M.cols >= 16) return advance_by_strips<16>(M, n, U, Z, begin, end);
  }
  const int strips = (M.cols + kWidestStrip - 1) / kWidestStrip;
  if constexpr (kWidth > 1) {
    if ((kWidth - 1) * strips >= M.cols) return advance<V, kWidth - 1>(M, n, U, Z, begin, end);
  }
  advance_by_strips<kWidth>(M, n, U, Z, begin, end);
}

template <class V>
void simulate_group(Group<V>& group) {
  Workspace& ws = group.ws;
  const Call& call = group.call;
  const Mat<V> A = group.load(kA), B = group.load(kB);
  const int n = A.rows, m = B.cols, p = call.inputs[kC].rows, samples = call.inputs[kU].rows;
  const bool continuous = call.has(kSteps), ramp = continuous && call.flag(0);
  const bool uneven = continuous && call.inputs[kSteps].cols > 1;

  // [x[k + 1], y[k]] = [x[k], u[k]] M, with u[k + 1] appended for a ramp.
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
  const int block = std::clamp(256 / std::max(1, n + p) / 8 * 8, 16, 64);
  const Mat<V> U = filled<V>(ws, block + 1, m, 0.0), Z(ws, block + 1, n + p), Y(ws, block, p);
  group.load_rows(Z.block(0, 0, 1, n), kX0);
  for (int first = 0; first < samples; first += block) {
    const int count = std::min(block, samples - first);
    group.load_rows(U.block(0, 0, std::min(count + ramp, samples - first), m), kU, first);
    for (int k = 0; k < count; k += uneven ? 1 : count) {
      if (uneven) discretize_step(first + k);
      [[maybe_unused]] const FlushSubnormals flush;
      advance(M, n, U, Z, k, uneven ? k + 1 : count);
    }
    for (int j = 0; j < p; ++j) {
      for (int k = 0; k < count; ++k) Y(k, j) = Z(k + 1, n + j);
    }
    group.store(kY, Y.block(0, 0, count, p), std::ptrdiff_t{first} * p);
    group.store(kX, Z.block(0, 0, count, n), std::ptrdiff_t{first} * n);
    copy(Z.block(0, 0, 1, n), Z.block(count, 0, 1, n));
    if (first / block % 64 == 63 || uneven || n > 128) checkpoint();
  }
}

}  // namespace

void simulate(const Call& call) {
  const double n = call.inputs[kA].rows, m = call.inputs[kB].cols, p = call.inputs[kC].rows;
  const double flops = call.inputs[kU].rows * (20 + (n + m) * (n + p));
  for_each_group(call, static_cast<int>(n), flops, [](auto& group) { simulate_group(group); });
}

}  // namespace batchlti::kernels
