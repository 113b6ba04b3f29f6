// Eigenvalues, from the real Schur form of each irreducible block.

#include "kernels/kernels.hpp"
#include "lanes/group.hpp"
#include "lanes/schur.hpp"

namespace batchlti::kernels {

void eigvals(const Call& call) {
  const int n = call.inputs[0].rows;
  for_each_group(call, n, 20 * cube(n) + 300.0 * n * n, []<class V>(Group<V>& group) {
    const Schur<V> schur(group.ws, group.load(0), SchurParts::kEigenvalues);
    group.fail(!schur.converged, Status::kNoConvergence);
    group.store(0, group.interleaved(schur.eigenvalues));
  });
}

void modes(const Call& call) {
  const int n = call.inputs[0].rows;
  for_each_group(call, n, 30 * cube(n) + 300.0 * n * n, [&]<class V>(Group<V>& group) {
    const Schur<V> schur(group.ws, group.load(0), SchurParts::kUncoupledTriangle);
    group.fail(!schur.converged, Status::kNoConvergence);
    group.store(0, group.interleaved(schur.eigenvalues));
    group.store(1, stability_sides(group.ws, schur, call.flag(0)));
  });
}

}  // namespace batchlti::kernels
