// The exponential, and the integrals of it that discretize a model.

#include "kernels/kernels.hpp"
#include "lanes/balance.hpp"
#include "lanes/exponential.hpp"
#include "lanes/group.hpp"
#include "lanes/product.hpp"

namespace batchlti::kernels {
namespace {

// Q <- the integral of exp(A s) Q exp(A' s) over [0, 1]. Van Loan's block exponential contains
// exp(-A), which swamps the answer on a stiff plant, so sum a short step's series and double it.
template <class V>
void integrate_covariance(Workspace& ws, Mat<V> A, Mat<V> Q) {
  const int n = A.rows;
  const V size = norm1(A);
  V step = 1.0;
  for (Mask<V> large = size > 0.25; any(large); large = size * step > 0.25) {
    step = select(large, 0.5 * step, step);
  }
  scale(A, step);
  scale(Q, step);

  // F is exp(A) - I, which keeps the digits of a slow mode that exp(A) would round away.
  const Mat<V> F = clone(ws, A), sum = clone(ws, Q), T(ws, n, n);
  // A chain of integrators has entries that start at the term 2n.
  for (int k = std::min(15 + 2 * n, 40); k >= 2; --k) {
    const V weight = 1.0 / k;
    multiply(T, A, sum);
    assign(sum, [&](int i, int j) { return add_product(Q(i, j), weight, T(i, j) + T(j, i)); });
    multiply(T, A, F);
    assign(F, [&](int i, int j) { return add_product(A(i, j), weight, T(i, j)); });
  }
  copy(Q, sum);
  for (; any(step < 1.0); step *= 2.0) {
    copy(T, F);
    add_to_diagonal(T, 1.0);
    congruence(ws, sum, T.t(), sum, Update::kAdd);
    copy_where(step < 1.0, Q, sum);
    multiply(T, F, F);
    assign(F, [&](int i, int j) { return 2.0 * F(i, j) + T(i, j); });
  }
}

}  // namespace

void expm(const Call& call) {
  const int n = call.inputs[0].rows;
  for_each_group(call, n, 12 * cube(n), []<class V>(Group<V>& group) {
    const Mat<V> A = group.load(0);
    exponentiate(group.ws, A);
    group.store(0, A);
  });
}

void zoh(const Call& call) {
  const int n = call.inputs[0].rows, m = call.inputs[1].cols;
  for_each_group(call, n, 10.0 * n * n * (n + m), [=]<class V>(Group<V>& group) {
    const Mat<V> M(group.ws, n, n + m), A = M.columns(0, n), B = M.columns(n, m);
    group.load_rows(A, 0);
    group.load_rows(B, 1);
    scale(M, group.load(2)[0]);
    exponentiate(group.ws, M);
    group.store(0, A);
    group.store(1, B);
  });
}

void discretize_noise(const Call& call) {
  const int n = call.inputs[0].rows;
  for_each_group(call, n, 100 * cube(n), []<class V>(Group<V>& group) {
    Workspace& ws = group.ws;
    const Mat<V> A = group.load(0), Q = group.load_symmetric(1);
    const V dt = group.load(2)[0];
    scale(A, dt);
    scale(Q, dt);
    group.fail(!is_finite(sum_abs(A)), Status::kOverflow);
    clear_unless(group.alive(), A);
    const Mat<V> d = batchlti::balance(ws, A, 0.5), inverse = reciprocals(ws, d);
    scale(Q, inverse, inverse);
    integrate_covariance(ws, A, Q);
    scale(Q, d, d);
    group.store(0, Q);
  });
}

}  // namespace batchlti::kernels
