// Controllability, observability and minimality, by the orthogonal staircase.

#include "kernels/kernels.hpp"
#include "lanes/balance.hpp"
#include "lanes/group.hpp"
#include "lanes/staircase.hpp"

namespace batchlti::kernels {
namespace {

// Where every state counts, the basis is left as it is.
template <class V>
V steps_to_split(V order, V states) {
  return zero_unless(order < states, order);
}

// The observable part of the controllable part. The shadow passes from the first reduction to the
// second, which could not otherwise know the noise that it inherits.
template <class V>
V minimal_order(Workspace& ws, const SystemMatrix<V>& given, V controllable, V observable,
                Mat<V> Qt) {
  const int n = given.n;
  const V steps = steps_to_split(controllable, V(n));
  const V least = max(V(0), controllable + observable - n);
  V order = min(controllable, observable);
  Mask<V> open = true;
  for (int seed = 0; seed < Shaker::kSeeds && any(open); ++seed) {
    Workspace::Scope scope(ws);
    const Mat<V> basis = identity<V>(ws, n);
    Staircase<V> first(ws, {clone(ws, given.M), n}, seed);
    first.reduce(ws, steps, steps, basis);
    const auto dual = [&](const SystemMatrix<V>& s) {
      const SystemMatrix<V> result(ws, s.A().t(), s.C().t());
      assign(result.M, [&](int i, int j) {
        return zero_unless(V(std::max(i, j - result.m)) < controllable, result.M(i, j));
      });
      return result;
    };
    Staircase<V> second(ws, dual(first.system), seed + Shaker::kSeeds, dual(first.shadow).M);
    const Mask<V> known = least == controllable;
    const V found =
        second.reduce(ws, zero_unless(!known, least), zero_unless(!known, order), basis);
    order = select(open && !known, found, order);
    copy_where(open, Qt, basis);
    open = open && second.doubtful;
  }
  return order;
}

}  // namespace

void staircase(const Call& call) {
  const int n = call.inputs[0].rows;
  for_each_group(call, n, 10 * cube(n) + 200.0 * n * n, [&]<class V>(Group<V>& group) {
    Workspace& ws = group.ws;
    const Mat<V> A = group.load(0), B = group.load(1);
    const V order = controllable_order<V>(ws, A, B), steps = steps_to_split(order, V(n));
    group.store(0, order);
    if (!call.wants(1)) return;
    const Mat<V> Qt = identity<V>(ws, n);
    Staircase<V>(ws, {ws, A, B}, 0).reduce(ws, steps, steps, Qt);
    group.store(1, clone(ws, Qt.t()));
  });
}

void fixed_modes(const Call& call) {
  const int n = call.inputs[0].rows;
  for_each_group(call, n, 10 * cube(n) + 200.0 * n * n, [&]<class V>(Group<V>& group) {
    Workspace& ws = group.ws;
    const Mat<V> A = group.load(0), B = group.load(1), sides = filled<V>(ws, 1, n, kNan);
    const ComplexMat<V> poles(clone(ws, sides), clone(ws, sides));
    const V order = controllable_order<V>(ws, A, B);
    group.for_each_lane(group.alive() && order < V(n), [&](int l) {
      const ControllableSplit split(ws, take_lane(ws, A, l), take_lane(ws, B, l),
                                    static_cast<int>(lane(order, l)), call.flag(0));
      put_lane(poles.re, l, split.fixed_poles.re);
      put_lane(poles.im, l, split.fixed_poles.im);
      put_lane(sides, l, split.sides);
    });
    group.write(0, group.interleaved(poles));
    group.write(1, sides);
  });
}

void minimal(const Call& call) {
  const int n = call.inputs[0].rows;
  for_each_group(call, n, 40 * cube(n) + 600.0 * n * n, [&]<class V>(Group<V>& group) {
    Workspace& ws = group.ws;
    const Mat<V> A = group.load(0), B = group.load(1), C = group.load(2);
    const V controllable = controllable_order<V>(ws, A, B);
    const V observable = controllable_order<V>(ws, A.t(), C.t());
    // Balancing stops near where it starts, so start from units that are not the user's choice.
    const Mat<V> start = path_scales<V>(ws, A, B), Qt = identity<V>(ws, n);
    scale_states(ws, start, A, B, C);
    const Mat<V> d = system_scales(ws, A, B, C);
    scale_states(ws, d, A, B, C);
    scale(d, {}, start);
    group.store(0, controllable);
    group.store(1, observable);
    group.store(2, minimal_order<V>(ws, {ws, A, B, C}, controllable, observable, Qt));
    group.store(3, clone(ws, Qt.t()));
    group.store(4, d);
  });
}

}  // namespace batchlti::kernels
