// Complex eigenvalues and Sylvester equations, one item at a time on Eigen's complex Schur form.
// Other complex problems are solved in their real form; for these two it would add the conjugate
// eigenvalues, and so false singularities.

#include <Eigen/Eigenvalues>

#include "kernels/kernels.hpp"
#include "lanes/balance.hpp"
#include "lanes/group.hpp"

namespace batchlti::kernels {
namespace {

using Eigen::MatrixXcd;

MatrixXcd load(Group<double>& group, int input) {
  const ComplexMat<double> M = group.load_complex(input);
  MatrixXcd result(M.re.rows, M.re.cols);
  result.real() = as_eigen(M.re);
  result.imag() = as_eigen(M.im);
  return result;
}

void store(Group<double>& group, const MatrixXcd& M) {
  const ComplexMat<double> parts(group.ws, static_cast<int>(M.rows()), static_cast<int>(M.cols()));
  as_eigen(parts.re) = M.real();
  as_eigen(parts.im) = M.imag();
  group.store(0, group.interleaved(parts));
}

// A = left T right, with T upper triangular and right = left^-1.
struct Triangularization {
  Triangularization(Group<double>& group, const MatrixXcd& A, bool vectors) {
    Workspace& ws = group.ws;
    const int n = static_cast<int>(A.rows());
    const Mat<double> sizes =
        generate<double>(ws, n, n, [&](int i, int j) { return abs(A(i, j)); });
    const BlockOrder<double> order(ws, sizes);
    const Mat<double> d = balance(ws, sizes);
    const double shrink = unit_scale(max_abs(sizes));
    const auto state = [&](int i) { return order.reducible ? int(order.state_at[i]) : i; };
    T.resize(n, n);
    for (int j = 0; j < n; ++j) {
      for (int i = 0; i < n; ++i)
        T(i, j) = A(state(i), state(j)) * (d[state(j)] / d[state(i)]) * shrink;
    }
    const Eigen::ComplexSchur<MatrixXcd> schur(T, vectors);
    group.fail(schur.info() != Eigen::Success, Status::kNoConvergence);
    T = schur.matrixT() / shrink;
    if (!vectors) return;
    left.resize(n, n), right.resize(n, n);
    for (int i = 0; i < n; ++i) {
      left.row(state(i)) = schur.matrixU().row(i) * d[state(i)];
      right.col(state(i)) = schur.matrixU().row(i).adjoint() / d[state(i)];
    }
  }

  MatrixXcd T, left, right;
};

void solve_sylvester(Group<double>& group) {
  const MatrixXcd A = load(group, 0), B = load(group, 1);
  const MatrixXcd C = group.call.options[1] * load(group, 2);
  if (C.size() == 0) return;
  const bool discrete = group.call.flag(0);
  const Triangularization a(group, A, true), b(group, B, true);
  const double a_size = a.T.diagonal().cwiseAbs().maxCoeff();
  const double b_size = b.T.diagonal().cwiseAbs().maxCoeff();

  // The X with A X + X B = F, or A X B - X = F, column by column.
  const auto solve = [&](const MatrixXcd& F) {
    MatrixXcd Y = MatrixXcd(a.right * F) * b.left;
    for (Eigen::Index j = 0; j < Y.cols(); ++j) {
      const Eigen::VectorXcd known = Y.leftCols(j) * b.T.col(j).head(j);
      MatrixXcd pivots = discrete ? MatrixXcd(a.T * b.T(j, j)) : a.T;
      pivots.diagonal().array() += discrete ? -1.0 : b.T(j, j);
      const double size = discrete ? 2 * a_size * b_size : a_size + b_size;
      group.fail(pivots.diagonal().cwiseAbs().minCoeff() <= 4 * kEpsilon * size, Status::kSingular);
      Eigen::VectorXcd column = Y.col(j) - (discrete ? Eigen::VectorXcd(a.T * known) : known);
      pivots.triangularView<Eigen::Upper>().solveInPlace(column);
      Y.col(j) = column;
      checkpoint();
    }
    return MatrixXcd(MatrixXcd(a.left * Y) * b.right);
  };
  const MatrixXcd X = solve(-C), AX = A * X, last = (discrete ? AX : X) * B;
  // The residual's own solution shows how many digits there are.
  const MatrixXcd error = solve(discrete ? MatrixXcd(last - X + C) : MatrixXcd(AX + last + C));
  group.fail(error.cwiseAbs().maxCoeff() > 1e-3 * X.cwiseAbs().maxCoeff(), Status::kSingular);
  store(group, X);
}

}  // namespace

void complex_eigvals(const Call& call) {
  const double n = call.inputs[0].rows;
  for_each_group_of<double>(call, 100 * cube(n) + 3e3 * n, [n](Group<double>& group) {
    if (n > 0) store(group, Triangularization(group, load(group, 0), false).T.diagonal());
  });
}

void complex_sylvester(const Call& call) {
  const double n = std::max(call.inputs[0].rows, call.inputs[1].rows);
  for_each_group_of<double>(call, 400 * cube(n) + 1e4 * n, solve_sylvester);
}

}  // namespace batchlti::kernels
