// The Schur decomposition of a real matrix, and what follows from it directly.
#pragma once

#include "lanes/complex.hpp"

namespace batchlti {

enum class SchurParts {
  kEigenvalues,
  kUncoupledTriangle,  // T without the entries that couple one irreducible block to another
  kAll,
};

// D^-1 A D = U G T G^H U', with D diagonal, U real orthogonal, and T complex upper triangular.
// G holds one rotation for each 2 x 2 block of the real Schur form. Those blocks fall in
// different places in each lane; T has the same shape in all, so its users need no masks.
template <class V>
struct Schur {
  // `floor` is as for `balance`.
  Schur(Workspace& ws, Mat<V> A, SchurParts parts, V floor = 0.0);

  // M <- G^H M or G M; M <- M G or M G^H.
  void rotate_rows(ComplexMat<V> M, bool back) const;
  void rotate_columns(ComplexMat<V> M, bool back) const;

  int n;
  Mask<V> converged = true;
  ComplexMat<V> eigenvalues;
  Mat<V> d;
  // The rest is absent where `parts` does not ask for it.
  Mat<V> block_norm;  // per eigenvalue, the size that its rounding errors are relative to
  ComplexMat<V> T;
  Mat<V> Ut;
  Rotation<V>* rotations = nullptr;
};

// For each eigenvalue: -1 if it is stable, +1 if unstable, and 0 if rounding in the matrix, or an
// error of size `uncertainty`, could put it on the boundary. Needs kUncoupledTriangle.
template <class V>
Mat<V> stability_sides(Workspace& ws, const Schur<V>& schur, bool discrete,
                       Same<V> uncertainty = 0.0);

template <class V>
Mask<V> is_stable(Workspace& ws, const Schur<V>& schur, bool discrete) {
  const Mat<V> sides = stability_sides(ws, schur, discrete);
  Mask<V> stable = true;
  for (int i = 0; i < schur.n; ++i) stable = stable && sides[i] < 0.0;
  return stable;
}

// Moves the eigenvalues with negative real parts to the top of T, with Uh <- G^H Uh for each swap.
template <class V>
void sort_stable_first(ComplexMat<V> T, ComplexMat<V> Uh);

}  // namespace batchlti
