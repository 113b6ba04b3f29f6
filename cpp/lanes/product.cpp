#include "lanes/product.hpp"

#include "batch/threads.hpp"
#include "lanes/tiles.hpp"

namespace batchlti {
namespace {

// The views are copied, so that the compiler knows that no store changes them.
template <bool kLower, class V, int kSize>
[[gnu::noinline]] void multiply_square(const Mat<V>& C, const Factor<V>& A, const Factor<V>& B,
                                       Constant<kSize> n, Update update) {
  tiles(Mat<V>(C), Factor<V>(A), Factor<V>(B), n, n, n, update, kLower);
}

template <bool kRowMajor, class V>
[[gnu::noinline]] void multiply_tiled(const Mat<V>& C, const Factor<V>& A, const Factor<V>& B,
                                      Update update, bool lower) {
  const Factor<V> right{B.data, B.rows, B.cols, B.row_stride, kRowMajor ? 1 : B.col_stride};
  tiles(Mat<V>(C), Factor<V>(A), right, C.rows, C.cols, A.cols, update, lower);
}

// Calls use(map) with Eigen's view of a factor, in its own storage order.
template <class F>
void with_eigen(const Factor<double>& M, F use) {
  using Stride = Eigen::OuterStride<>;
  if (M.col_stride == 1) {
    use(Eigen::Map<const RowMajor, 0, Stride>(M.data, M.rows, M.cols, Stride(M.row_stride)));
  } else {
    use(Eigen::Map<const Eigen::MatrixXd, 0, Stride>(M.data, M.rows, M.cols, Stride(M.col_stride)));
  }
}

// In panels of rows, with a checkpoint between them.
void multiply_large(Mat<double> C, Factor<double> A, Factor<double> B, Update update, bool lower) {
  const int panel = lower ? std::clamp(C.rows / 32 * 8, 24, 256) : 256;
  const double sign = update == Update::kSubtract ? -1 : 1;
  for (int i = 0; i < C.rows; i += panel) {
    const int rows = std::min(panel, C.rows - i), cols = lower ? i + rows : C.cols;
    const Mat<double> part = C.block(i, 0, rows, cols);
    if (update == Update::kSet) fill(part, 0.0);
    with_eigen({&A(i, 0), rows, A.cols, A.row_stride, A.col_stride}, [&](auto a) {
      with_eigen({B.data, B.rows, cols, B.row_stride, B.col_stride},
                 [&](auto b) { as_eigen(part).noalias() += sign * a * b; });
    });
    if (i > 0) checkpoint();
  }
}

}  // namespace

template <class V>
void multiply(const Mat<V>& C, const Same<Factor<V>>& A, const Same<Factor<V>>& B, Update update,
              bool lower) {
  if constexpr (!kIsPack<V>) {
    if (1.0 * C.rows * C.cols * A.cols > 600) return multiply_large(C, A, B, update, lower);
  }
  const auto square = [&](auto n) {
    lower ? multiply_square<true>(C, A, B, n, update) : multiply_square<false>(C, A, B, n, update);
  };
  if constexpr (kIsPack<V>) {
    if (C.rows == C.cols && C.rows == A.cols && with_constant<2, 6>(C.rows, square)) return;
  }
  (B.col_stride == 1 ? multiply_tiled<true, V> : multiply_tiled<false, V>)(C, A, B, update, lower);
}

#define INSTANTIATE(V) \
  template void multiply<V>(const Mat<V>&, const Factor<V>&, const Factor<V>&, Update, bool);
BATCHLTI_FOR_LANE_TYPES(INSTANTIATE)

}  // namespace batchlti
