// The ordered QZ decomposition of one pencil M - z L (Moler and Stewart, 1973).
//
// In complex arithmetic, so that every block is 1 x 1: a swap is then always stable, and a pair
// of eigenvalues that touch on the stability boundary can be split. Eigen's RealQZ cannot reorder,
// and draws its exceptional shifts from rand().
#pragma once

#include "lanes/complex.hpp"

namespace batchlti {

// Q^H M Z = S and Q^H L Z = T, both upper triangular. Eigenvalue k is S(k, k) / T(k, k).
class Qz {
 public:
  // Takes over M and L.
  Qz(Workspace& ws, ComplexMat<double> M, Mat<double> L);

  // Afterward the leading columns of Z span the deflating subspace of the chosen eigenvalues.
  void move_to_front(const bool* chosen);

  ComplexMat<double> S, T, Z;
  bool converged = true;

 private:
  void zero_by_rows(ComplexMat<double> M, int k, int column);
  void zero_by_columns(ComplexMat<double> M, int row, int k);
  void rotate_rows(const Rotation<double>& g, int k, int first);
  void rotate_columns(const Rotation<double>& g, int k, int rows);
  void reduce_to_hessenberg_triangular();
  void iterate();
  void sweep(int first, int last, Complex<double> shift);

  int n_;
};

}  // namespace batchlti
