#include "lanes/product.hpp"

#include "batch/threads.hpp"

namespace batchlti {
namespace {

// A tile of C stays in registers while k runs.
template <int kRows, int kCols, Update kUpdate, class V>
inline void tile(const Mat<V>& C, const Factor<V>& A, const Factor<V>& B, int i, int j) {
  V sum[kRows][kCols];
  for (auto& row : sum) {
    for (V& entry : row) entry = 0.0;
  }
  const V *a = A.data + i * A.row_stride, *b = B.data + j * B.col_stride;
  for (int k = A.cols; k > 0; --k, a += A.col_stride, b += B.row_stride) {
    V left[kRows];
    for (int r = 0; r < kRows; ++r) left[r] = a[r * A.row_stride];
    for (int c = 0; c < kCols; ++c) {
      const V right = b[c * B.col_stride];
      for (int r = 0; r < kRows; ++r) sum[r][c] = add_product(sum[r][c], left[r], right);
    }
  }
  for (int r = 0; r < kRows; ++r) {
    V* to = C.row(i + r) + j;
    for (int c = 0; c < kCols; ++c) {
      if constexpr (kUpdate == Update::kSet) to[c] = sum[r][c];
      if constexpr (kUpdate == Update::kAdd) to[c] += sum[r][c];
      if constexpr (kUpdate == Update::kSubtract) to[c] -= sum[r][c];
    }
  }
}

template <int kRows, Update kUpdate, class V>
inline void tile_row(const Mat<V>& C, const Factor<V>& A, const Factor<V>& B, int i, bool lower) {
  const int cols = lower ? i + kRows : C.cols;
  int j = 0;
  for (; j + 4 <= cols; j += 4) tile<kRows, 4, kUpdate>(C, A, B, i, j);
  if (cols - j == 3) tile<kRows, 3, kUpdate>(C, A, B, i, j);
  if (cols - j == 2) tile<kRows, 2, kUpdate>(C, A, B, i, j);
  if (cols - j == 1) tile<kRows, 1, kUpdate>(C, A, B, i, j);
}

// The views come by value, so that the compiler knows that no store changes them.
template <Update kUpdate, class V>
void multiply_tiled(const Mat<V> C, const Factor<V> A, const Factor<V> B, bool lower) {
  int i = 0;
  for (; C.rows - i >= 3 && C.rows - i != 4; i += 3) tile_row<3, kUpdate>(C, A, B, i, lower);
  for (; C.rows - i >= 2; i += 2) tile_row<2, kUpdate>(C, A, B, i, lower);
  if (i < C.rows) tile_row<1, kUpdate>(C, A, B, i, lower);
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
  if (update == Update::kSet) multiply_tiled<Update::kSet>(C, A, B, lower);
  if (update == Update::kAdd) multiply_tiled<Update::kAdd>(C, A, B, lower);
  if (update == Update::kSubtract) multiply_tiled<Update::kSubtract>(C, A, B, lower);
}

#define INSTANTIATE(V) \
  template void multiply<V>(const Mat<V>&, const Factor<V>&, const Factor<V>&, Update, bool);
BATCHLTI_FOR_LANE_TYPES(INSTANTIATE)

}  // namespace batchlti
