// G(s) = C (s I - A)^-1 B + D: one reduction to Hessenberg form, then O(n^2) per point (Laub,
// 1981).

#include "kernels/kernels.hpp"
#include "lanes/balance.hpp"
#include "lanes/group.hpp"
#include "lanes/system_matrix.hpp"

namespace batchlti::kernels {
namespace {

// Eliminates the subdiagonal of s I - H by column operations, from the bottom up. Each finished
// column gives one unknown at once, so the factor is never stored. Rows 0 ... p - 1 of each column
// carry C, which turns the matching rows of the right side into G.
template <class V>
void evaluate(const Mat<V> columns, int n, int p, Complex<V> s, Complex<V>* column,
              Complex<V>* pivot, Complex<V>* sides) {
  const int m = columns.rows - n, height = p + n;
  for (int j = 0; j < m; ++j) {
    for (int i = 0; i < height; ++i) sides[j * height + i] = {columns(j, i), 0.0};
  }
  if (n == 0) return;
  for (int i = 0; i < height; ++i) column[i] = {-columns(m + n - 1, i), 0.0};
  column[height - 1] = column[height - 1] + s;
  for (int k = n - 1; k >= 0; --k) {
    const int last = p + k;
    const V* fresh = columns.row(m + std::max(k - 1, 0));
    const Mask<V> swap = k > 0 ? abs(fresh[last]) > column[last].abs1() : Mask<V>(false);
    const Complex<V> corner{-fresh[last], 0.0};
    const Complex<V> inverse = select(swap, corner, column[last]).inverse();
    const Complex<V> factor = -select(swap, column[last], corner) * inverse;
    for (int i = 0; i < last; ++i) {
      const Complex<V> entry =
          i == last - 1 ? Complex<V>{s.re - fresh[i], s.im} : Complex<V>{-fresh[i], 0.0};
      pivot[i] = select(swap, entry, column[i]);
      column[i] = add_product(select(swap, column[i], entry), factor, pivot[i]);
    }
    for (Complex<V>* side = sides; side != sides + m * height; side += height) {
      const Complex<V> unknown = -side[last] * inverse;
      for (int i = 0; i < last; ++i) side[i] = add_product(side[i], unknown, pivot[i]);
    }
  }
}

template <class V>
void respond(Group<V>& group) {
  constexpr int kBlock = 16;
  Workspace& ws = group.ws;
  const Mat<V> A = group.load(0), B = group.load(1), C = group.load(2), D = group.load(3);
  const ComplexMat<V> s = group.load_complex(4);
  const int n = A.rows, m = D.cols, p = D.rows, points = s.re.cols;
  if (m == 0 || p == 0) return;
  scale_states(ws, system_scales(ws, A, B, C), A, B, C);
  const SystemMatrix<V> system(ws, A, B, C, D);
  system.to_controller_form(ws);
  const Mat<V> columns = generate<V>(
      ws, m + n, p + n, [&](int j, int i) { return system.M(i < p ? n + i : i - p, j); });

  Complex<V>*column = ws.take<Complex<V>>(p + n), *pivot = ws.take<Complex<V>>(p + n);
  Complex<V>* sides = ws.take<Complex<V>>(static_cast<std::size_t>(m) * (p + n));
  const Mat<V> G(ws, kBlock, 2 * p * m);
  for (int first = 0; first < points; first += kBlock) {
    const int count = std::min(kBlock, points - first);
    for (int w = 0; w < count; ++w) {
      evaluate(columns, n, p, s[first + w], column, pivot, sides);
      for (int i = 0; i < p; ++i) {
        for (int j = 0; j < m; ++j) {
          const Complex<V> value = sides[j * (p + n) + i];
          const Complex<V> shown = select(is_finite(value.abs1()), value, {kInfinity, kNan});
          G(w, 2 * (i * m + j)) = shown.re, G(w, 2 * (i * m + j) + 1) = shown.im;
        }
      }
      if (n > 128 || (first + w) % 1024 == 1023) checkpoint();
    }
    group.write(0, G.block(0, 0, count, G.cols), std::ptrdiff_t{first} * G.cols);
  }
}

}  // namespace

void freq_response(const Call& call) {
  const double n = call.inputs[0].rows, m = call.inputs[1].cols;
  const double flops = 5 * cube(n) + call.inputs[4].cols * n * (100 + 4 * n * (m + 1));
  for_each_group(call, static_cast<int>(n), flops, [](auto& group) { respond(group); });
}

}  // namespace batchlti::kernels
