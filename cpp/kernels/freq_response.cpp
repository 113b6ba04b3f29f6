// G(s) = C (s I - A)^-1 B + D: one reduction to Hessenberg form, then O(n^2) per point (Laub,
// 1981).

#include "kernels/kernels.hpp"
#include "lanes/balance.hpp"
#include "lanes/group.hpp"
#include "lanes/product.hpp"
#include "lanes/solve.hpp"
#include "lanes/system_matrix.hpp"

namespace batchlti::kernels {
namespace {

// The reduction errs by an ulp of A's fastest mode. Where a pivot is this much smaller, that would
// show, and the point is solved again from A itself, unless that is too large to afford.
constexpr double kSmallPivot = 1e-5;
constexpr int kLargestRedone = 128;

// Eliminates the subdiagonal of s I - H by column operations, from the bottom up. Each finished
// column gives one unknown at once, so the factor is never stored. Rows 0 ... p - 1 of each column
// carry C, which turns the matching rows of the right side into G. Returns the smallest pivot.
template <class V>
V evaluate(const Mat<V> columns, int n, int p, Complex<V> s, Complex<V>* column, Complex<V>* pivot,
           Complex<V>* sides) {
  const int m = columns.rows - n, height = p + n;
  for (int j = 0; j < m; ++j) {
    for (int i = 0; i < height; ++i) sides[j * height + i] = {columns(j, i), 0.0};
  }
  V smallest = kInfinity;
  if (n == 0) return smallest;
  for (int i = 0; i < height; ++i) column[i] = {-columns(m + n - 1, i), 0.0};
  column[height - 1] = column[height - 1] + s;
  for (int k = n - 1; k >= 0; --k) {
    const int last = p + k;
    const V* fresh = columns.row(m + std::max(k - 1, 0));
    const Mask<V> swap = k > 0 ? abs(fresh[last]) > column[last].abs1() : Mask<V>(false);
    const Complex<V> corner{-fresh[last], 0.0};
    const Complex<V> inverse = select(swap, corner, column[last]).inverse();
    smallest = min(smallest, select(swap, corner, column[last]).abs1());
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
  return smallest;
}

// The same by elimination on the whole matrix, in the `redone` lanes.
template <class V>
void evaluate_densely(Workspace& ws, const SystemMatrix<V>& system, Complex<V> s, Mask<V> redone,
                      Complex<V>* sides) {
  Workspace::Scope scope(ws);
  const int n = system.n, m = system.m, p = system.outputs();
  const Mat<V> X = filled<V>(ws, 2 * n, m, 0.0), re = clone(ws, system.D());
  copy(X.block(0, 0, n, m), system.B());
  solve_in_place(ws, shifted_real_form(ws, system.A(), s), X);
  multiply(re, system.C(), X.block(0, 0, n, m), Update::kAdd);
  const Mat<V> im = product<V>(ws, system.C(), X.block(n, 0, n, m));
  for (int j = 0; j < m; ++j, sides += p + n) {
    for (int i = 0; i < p; ++i) sides[i] = select(redone, {re(i, j), im(i, j)}, sides[i]);
  }
  if (n > kLargestLaneSize) checkpoint();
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
  // In block triangular order, the reduction never mixes one subsystem with another.
  const BlockOrder<V> order(ws, A);
  const Mat<V> Pt(ws, n, n);
  order.set_permutation(Pt);
  order.permute(ws, A);
  const SystemMatrix<V> given(ws, A, product<V>(ws, Pt, B), product<V>(ws, C, Pt.t()), D);
  const SystemMatrix<V> system(clone(ws, given.M), n);
  system.to_hessenberg(ws, false);
  const V small = n > kLargestRedone ? V(0) : kSmallPivot * max_abs(A);
  const Mat<V> columns = generate<V>(
      ws, m + n, p + n, [&](int j, int i) { return system.M(i < p ? n + i : i - p, j); });

  Complex<V>*column = ws.take<Complex<V>>(p + n), *pivot = ws.take<Complex<V>>(p + n);
  Complex<V>* sides = ws.take<Complex<V>>(static_cast<std::size_t>(m) * (p + n));
  const Mat<V> G(ws, kBlock, 2 * p * m);
  for (int first = 0; first < points; first += kBlock) {
    const int count = std::min(kBlock, points - first);
    for (int w = 0; w < count; ++w) {
      const V smallest = evaluate(columns, n, p, s[first + w], column, pivot, sides);
      if (any(smallest < small)) evaluate_densely(ws, given, s[first + w], smallest < small, sides);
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
