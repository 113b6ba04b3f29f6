// Pole placement: the modes that no input can move are set aside, and the rest are placed.

#include "dense/placement.hpp"
#include "kernels/kernels.hpp"
#include "lanes/balance.hpp"
#include "lanes/group.hpp"
#include "lanes/product.hpp"
#include "lanes/staircase.hpp"

namespace batchlti::kernels {
namespace {

using Matrix = Mat<double>;
using Pole = std::complex<double>;

constexpr double kSamePole = 1e-8;

Pole take_nearest(Poles& poles, Pole target) {
  const auto nearest = std::ranges::min_element(poles, {}, [&](Pole p) { return abs(p - target); });
  const Pole found = *nearest;
  poles.erase(nearest);
  return found;
}

// Removes the fixed modes from `wanted`, if they are all there. Rounding scatters a repeated
// mode, but keeps its mean.
bool remove_fixed(Poles& wanted, const ControllableSplit& split) {
  const int count = split.fixed_poles.re.cols;
  Poles modes, matches;
  for (int i = 0; i < count; ++i) {
    modes.emplace_back(split.fixed_poles.re[i], split.fixed_poles.im[i]);
    matches.push_back(take_nearest(wanted, modes.back()));
  }
  for (int i = 0; i < count; ++i) {
    const double slack =
        kSamePole * abs(matches[i]) + 16 * (split.uncertainty + kEpsilon * split.size);
    if (abs(modes[i] - matches[i]) <= slack) continue;
    Pole offset = 0;
    int repeats = 0;
    for (int j = 0; j < count; ++j) {
      if (abs(matches[j] - matches[i]) <= slack) offset += modes[j] - matches[j], ++repeats;
    }
    const double scatter = split.size * std::pow(1e-12, 1.0 / repeats);
    if (abs(offset) > repeats * slack || abs(modes[i] - matches[i]) > scatter) return false;
  }
  return true;
}

Poles one_of_each_pair(Poles all) {
  Poles result;
  while (!all.empty()) {
    const Pole pole = all.back();
    all.pop_back();
    const bool paired = std::ranges::any_of(
        all, [&](Pole other) { return abs(other - std::conj(pole)) < abs(pole.imag()); });
    const Pole mean = paired ? (pole + std::conj(take_nearest(all, std::conj(pole)))) / 2.0 : pole;
    result.emplace_back(mean.real(), paired ? abs(mean.imag()) : 0);
  }
  return result;
}

// Absent if a fixed mode is not among the poles.
Matrix place_one(Workspace& ws, Matrix A, Matrix B, Poles poles, int order) {
  const int n = A.rows;
  Matrix d, basis;
  if (order < n) {
    const ControllableSplit split(ws, A, B, order, false);
    if (!remove_fixed(poles, split)) return {};
    d = split.d;
    basis = split.Qt.block(0, 0, order, n);
  } else {
    d = B.cols == 1 ? balance(ws, clone(ws, A)) : filled<double>(ws, 1, n, 1.0);
  }
  if (order == 0) return filled<double>(ws, B.cols, n, 0.0);
  scale_states(ws, d, A, B, {});
  if (basis) {
    A = product<double>(ws, product<double>(ws, basis, A), basis.t());
    B = product<double>(ws, basis, B);
  }
  Matrix K = place_poles(ws, A, B, one_of_each_pair(std::move(poles)));
  if (basis) K = product<double>(ws, K, basis);
  scale(K, {}, reciprocals(ws, d));
  return K;
}

}  // namespace

void place(const Call& call) {
  const int n = call.inputs[0].rows, m = call.inputs[1].cols;
  for_each_group(call, n, 100 * cube(n) + 2e3 * n * n, [=]<class V>(Group<V>& group) {
    Workspace& ws = group.ws;
    const Mat<V> A = group.load(0), B = group.load(1), K = filled<V>(ws, m, n, 0.0);
    const ComplexMat<V> wanted = group.load_complex(2);
    const V order = controllable_order<V>(ws, A, B);
    group.for_each_lane(group.alive(), [&](int l) {
      Poles poles(n);
      for (int i = 0; i < n; ++i) poles[i] = {lane(wanted.re[i], l), lane(wanted.im[i], l)};
      const Matrix gain = place_one(ws, take_lane(ws, A, l), take_lane(ws, B, l), std::move(poles),
                                    static_cast<int>(lane(order, l)));
      if (!gain) group.fail_lane(l, Status::kNotControllable);
      put_lane(K, l, gain);
    });
    group.store(0, K);
  });
}

}  // namespace batchlti::kernels
