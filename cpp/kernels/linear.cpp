// Building blocks for the Python layer: a solve with a status per item, and balancing.

#include "kernels/kernels.hpp"
#include "lanes/balance.hpp"
#include "lanes/group.hpp"
#include "lanes/solve.hpp"

namespace batchlti::kernels {

void solve(const Call& call) {
  const int n = call.inputs[0].rows, r = call.inputs[1].cols;
  for_each_group(call, n, 3.0 * n * n * (n + r), []<class V>(Group<V>& group) {
    const Mat<V> A = group.load(0), B = group.load(1);
    group.fail(!solve_checked(group.ws, A, B), Status::kSingular);
    group.store(0, B);
  });
}

void balance(const Call& call) {
  const int n = call.inputs[0].rows;
  for_each_group(call, n, 40.0 * n * n, []<class V>(Group<V>& group) {
    const Mat<V> A = group.load(0), B = group.load(1), C = group.load(2);
    group.store(0, system_scales(group.ws, A, B, C));
  });
}

}  // namespace batchlti::kernels
