#include "lanes/wide.hpp"

#include "batch/threads.hpp"
#include "lanes/product.hpp"

namespace batchlti {
namespace {

// Adds a row of A times kCols columns of B to hi + lo. T is the type of the arithmetic: for one
// large system it is a Pack that spans neighbouring columns.
template <class T, int kCols, class V>
inline void add_row_product(V* hi, V* lo, const V* a, std::ptrdiff_t a_stride, const V* b,
                            std::ptrdiff_t b_stride, int depth) {
  constexpr int kSpan = sizeof(T) / sizeof(V);
  const auto for_terms = [&](auto term) {
    for (int k = 0; k < depth; ++k) {
      const T left = a[k * a_stride];
      for (int c = 0; c < kCols; ++c) term(c, left, load_lanes<T>(b + k * b_stride + c * kSpan));
    }
  };
  T sum[kCols], error[kCols];
  for (int c = 0; c < kCols; ++c) sum[c] = error[c] = 0.0;
  if (BATCHLTI_FMA) {
    // On top of an offset above every partial sum, each step's increment is exact (Sterbenz), and
    // one more fused operation recovers the rest: half the work of the general two-sum.
    T offset[kCols];
    for_terms([&](int c, T x, T y) { sum[c] = add_product(sum[c], abs(x), abs(y)); });
    for (int c = 0; c < kCols; ++c) offset[c] = sum[c] = 4.0 * sum[c];
    for_terms([&](int c, T x, T y) {
      const T next = add_product(sum[c], x, y);
      error[c] += add_product(sum[c] - next, x, y);
      sum[c] = next;
    });
    for (int c = 0; c < kCols; ++c) sum[c] -= offset[c];
  } else {
    for_terms([&](int c, T x, T y) {
      error[c] += product_error(x, y, x * y);
      add_exactly(sum[c], error[c], x * y);
    });
  }
  for (int c = 0; c < kCols; ++c) {
    add_exactly(sum[c], error[c], load_lanes<T>(hi + c * kSpan));
    store_lanes(hi + c * kSpan, sum[c]);
    store_lanes(lo + c * kSpan, load_lanes<T>(lo + c * kSpan) + error[c]);
  }
}

template <class V>
void add_leading_product(const Wide<V> C, const Factor<V> A, const Factor<V> B, bool lower) {
  // Strips outside and rows inside, so that a strip of B stays in the cache.
  for_column_strips<V>(B.cols, [&](int j, auto width) {
    constexpr bool kSpans = !kIsPack<V> && width % kLanes<Pack> == 0;
    using T = std::conditional_t<kSpans, Pack, V>;
    for (int i = lower ? j : 0; i < A.rows; ++i) {
      add_row_product<T, kSpans ? width / kLanes<Pack> : width>(
          &C.hi(i, j), &C.lo(i, j), A.data + i * A.row_stride, A.col_stride, B.data + j,
          B.row_stride, A.cols);
    }
    if (A.rows > 128) checkpoint();
  });
}

}  // namespace

template <class V>
void accumulate(Workspace& ws, const Wide<V>& C, const Same<WideFactor<V>>& A,
                const Same<WideFactor<V>>& B, bool lower) {
  Workspace::Scope scope(ws);
  add_leading_product<V>(C, A.hi, B.hi.col_stride == 1 ? B.hi : clone(ws, B.hi), lower);
  if (A.lo.data) multiply(C.lo, A.lo, B.hi, Update::kAdd, lower);
  if (B.lo.data) multiply(C.lo, A.hi, B.lo, Update::kAdd, lower);
}

#define INSTANTIATE(V)                                                          \
  template void accumulate<V>(Workspace&, const Wide<V>&, const WideFactor<V>&, \
                              const WideFactor<V>&, bool);
BATCHLTI_FOR_LANE_TYPES(INSTANTIATE)

}  // namespace batchlti
