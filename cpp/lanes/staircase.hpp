// The controllability staircase, one state at a time: each step takes the strongest direction that
// the inputs or the states found so far lead to. Every lane is then at the same step, whatever its
// block sizes.
#pragma once

#include "lanes/complex.hpp"
#include "lanes/system_matrix.hpp"

namespace batchlti {

template <class V>
class Staircase {
 public:
  // Works in place on `system`, whose inputs it rescales. `shadow` defaults to a copy.
  Staircase(Workspace& ws, SystemMatrix<V> system, int seed, Mat<V> shadow = {});

  // Moves the controllable states to the front and returns their number, which is known to lie
  // between `least` and `most`. If present, Qt <- Q' Qt.
  V reduce(Workspace& ws, V least, V most, Mat<V> Qt = {});

  SystemMatrix<V> system, shadow;
  Mask<V> doubtful = false;

 private:
  Shaker shaker_;
};

// The dimension of the controllable subspace. It does not depend on the units of the states, the
// inputs or time.
template <class V>
V controllable_order(Workspace& ws, Factor<V> A, Factor<V> B);

// Scales of the states in which the inputs reach them all about equally.
template <class V>
Mat<V> path_scales(Workspace& ws, Factor<V> A, Factor<V> B);

// A pair split into the part that the inputs reach and the rest, in the states Qt (x / d).
struct ControllableSplit {
  ControllableSplit(Workspace& ws, Mat<double> A, Mat<double> B, int order, bool discrete);

  Mat<double> d, Qt;
  ComplexMat<double> fixed_poles;
  Mat<double> sides;         // as from stability_sides
  double size, uncertainty;  // of the fixed part's matrix
};

}  // namespace batchlti
