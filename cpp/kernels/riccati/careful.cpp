#include "kernels/riccati/careful.hpp"

#include <algorithm>
#include <vector>

#include "kernels/riccati/pencil.hpp"
#include "lanes/balance.hpp"
#include "lanes/bartels_stewart.hpp"
#include "lanes/product.hpp"
#include "lanes/solve.hpp"
#include "lanes/staircase.hpp"

namespace batchlti::riccati {
namespace {

using Matrix = Mat<double>;

constexpr int kMostNewtonSteps = 120;  // toward the boundary each step only halves the error
constexpr int kMostStepsWithoutProgress = 8;
constexpr double kTolerableError = 1e-10;
constexpr int kPolesExamined = 6;
constexpr double kRounding = 8 * kEpsilon;

enum class Outcome { kStabilizing, kOnBoundary, kNothing };

// Positive for a stable pole.
double margin_of(Complex<double> pole, bool discrete) {
  return discrete ? 1 - sqrt(pole.squared_abs()) : -pole.re;
}

// Whether rounding in the data could make z a pole of the loop. To first order a change dF moves
// det(z - F) by trace(dF Phi), and a change dQ the Hamiltonian's determinant by
// trace(dQ Phi G Phi^H), relatively, with Phi = (z - F)^-1. Neither depends on the states' units.
bool rounding_reaches(Workspace& ws, const Equation<double>& eq, const Linearization<double>& at,
                      Matrix X, Complex<double> z) {
  Workspace::Scope scope(ws);
  const int n = eq.B.rows, m = eq.B.cols;
  const Matrix real_form = generate<double>(ws, 2 * n, 2 * n, [&](int i, int j) {
    if (i / n == j / n) return (i == j) * z.re - at.closed_loop(i % n, j % n);
    return (i % n == j % n) * (i < n ? -z.im : z.im);
  });
  const Matrix Phi = filled<double>(ws, 2 * n, n, 0.0);
  copy(Phi.block(0, 0, n, n), eq.E ? eq.E_inverse : identity<double>(ws, n));
  solve_in_place(ws, real_form, Phi);

  const Matrix terms = magnitudes(ws, eq.A), weight = clone(ws, eq.R);
  multiply(terms, magnitudes(ws, eq.B), magnitudes(ws, at.K), Update::kAdd);
  if (eq.discrete) congruence(ws, weight, eq.B, X, Update::kAdd);
  const Matrix PhiB = product<double>(ws, Phi, eq.B), solved = clone(ws, PhiB.t());
  solve_in_place(ws, weight, solved);
  const Matrix reach = product<double>(ws, PhiB.block(0, 0, n, m), solved.columns(0, n));
  multiply(reach, PhiB.block(n, 0, n, m), solved.columns(n, n), Update::kAdd);
  double sensitivity = 0;
  for (int i = 0; i < n; ++i) {
    for (int j = 0; j < n; ++j) {
      sensitivity += terms(i, j) * std::hypot(Phi(j, i), Phi(n + j, i));
      sensitivity += abs(eq.Q(i, j) * reach(i, j));
    }
  }
  return !(kRounding * sensitivity < 1);
}

bool stable_beyond_rounding(Workspace& ws, const Equation<double>& eq,
                            const Linearization<double>& at, Matrix X, ComplexMat<double> poles) {
  std::vector<Complex<double>> upper;
  for (int i = 0; i < X.rows; ++i) {
    if (poles.im[i] >= 0) upper.push_back(poles[i]);
  }
  std::ranges::stable_sort(upper, {}, [&](auto pole) { return margin_of(pole, eq.discrete); });
  upper.resize(std::min<std::size_t>(upper.size(), kPolesExamined));
  return std::ranges::none_of(upper, [&](Complex<double> pole) {
    if (eq.discrete && pole.abs1() < 0.5) return false;
    const Complex<double> on_boundary =
        eq.discrete ? pole * (1 / sqrt(pole.squared_abs())) : Complex<double>{0, pole.im};
    return rounding_reaches(ws, eq, at, X, on_boundary);
  });
}

// Newton's method (Kleinman, Hewer) from X. If it does not end at a stabilizing solution, X is
// left at the iterate with the least residual.
Outcome refine(Workspace& ws, const Equation<double>& eq, const Wide<double>& X) {
  Workspace::Scope scope(ws);
  const int n = eq.A.rows;
  const Matrix best = clone(ws, X.hi);
  const double start_size = max_abs(X.hi);
  const double rate = eq.discrete ? 1 : max_abs(eq.A) * (eq.E ? max_abs(eq.E_inverse) : 1);
  double best_residual = kInfinity, least_change = kInfinity, change = kInfinity;
  double previous_margin = kNan;
  bool touches = false;
  for (int step = 0, idle = 0; step < kMostNewtonSteps; ++step) {
    Workspace::Scope iteration(ws);
    checkpoint();
    const Linearization<double> at(ws, eq, X);
    if (!all_finite(at.residual) || !all_finite(at.closed_loop)) break;
    const Schur<double> schur(ws, clone(ws, at.closed_loop.t()), SchurParts::kAll);
    if (!schur.converged) break;
    double margin = kInfinity;
    for (int i = 0; i < n; ++i) margin = min(margin, margin_of(schur.eigenvalues[i], eq.discrete));

    const double size = max_abs(X.hi), residual = max_abs(at.residual);
    if (residual < best_residual) {
      best_residual = residual;
      copy(best, X.hi);
      const double loop = eq.discrete ? 1 : max(rate, max_abs(at.closed_loop));
      const double terms =
          max_abs(eq.Q) + max(size, start_size) * loop * (eq.E ? sum_squares(eq.E) : 1);
      touches = abs(margin) <= 5e-3 * loop && residual <= 1e-12 * terms &&
                (step == 0 || change <= 1e-3 * max(size, start_size));
    }
    // Toward a solution on the boundary the margin keeps halving, however small the steps get.
    const bool stalled = idle >= kMostStepsWithoutProgress;
    if (abs(margin - previous_margin) <= 1e-2 * abs(margin) &&
        change <= (stalled ? kTolerableError : kEpsilon) * size) {
      if (margin > 0 && stable_beyond_rounding(ws, eq, at, X.hi, schur.eigenvalues)) {
        return Outcome::kStabilizing;
      }
      break;
    }
    const BartelsStewart<double> solver(ws, schur, schur, eq.discrete);
    if (stalled || solver.singular) break;

    const Matrix excess = at.residual, inverse = reciprocals(ws, schur.d);
    scale(excess, inverse, inverse);
    solver.solve(ws, excess, true);
    scale(excess, schur.d, schur.d);
    eq.undo_descriptor(ws, excess);
    accumulate(X, excess, -1);
    X.normalize();
    // A solution of zero is never reached in the relative sense.
    if (max_abs(X.hi) < kEpsilon * kEpsilon * start_size) fill(X.hi, 0.0), fill(X.lo, 0.0);
    change = max_abs(excess);
    idle = change < 0.9 * least_change ? 0 : idle + 1;
    least_change = min(least_change, change);
    previous_margin = margin;
  }
  copy(X.hi, best);
  fill(X.lo, 0.0);
  return touches ? Outcome::kOnBoundary : Outcome::kNothing;
}

bool is_stabilizable(Workspace& ws, const Equation<double>& eq) {
  const Matrix A = eq.E ? product<double>(ws, eq.E_inverse, eq.A) : eq.A;
  const Matrix B = eq.E ? product<double>(ws, eq.E_inverse, eq.B) : eq.B;
  const int order = static_cast<int>(controllable_order<double>(ws, A, B));
  if (order == A.rows) return true;
  const Matrix sides = ControllableSplit(ws, A, B, order, eq.discrete).sides;
  return std::all_of(sides.data, sides.data + sides.cols, [](double side) { return side < 0; });
}

bool has_negative_diagonal(Matrix M) { return (as_eigen(M).diagonal().array() < 0).any(); }

}  // namespace

Status solve_carefully(Workspace& ws, const Equation<double>& eq, bool marginal,
                       const Wide<double>& X) {
  if (!is_stabilizable(ws, eq)) return Status::kNotStabilizable;
  const int n = eq.A.rows;
  const PencilSolution first(ws, eq);
  copy(X.hi, first.X);
  const Outcome outcome = refine(ws, eq, X);
  if (outcome == Outcome::kStabilizing) return Status::kOk;
  if (outcome == Outcome::kOnBoundary && first.near_boundary) {
    return marginal ? Status::kOk : Status::kNoStabilizingSolution;
  }

  // The subspace is best resolved where X is near 1, so try again in the units that make it so.
  const Matrix d = filled<double>(ws, 1, n, 1.0);
  Matrix rough = first.X;
  for (int attempt = 0; attempt < 2; ++attempt) {
    const Matrix step = generate<double>(ws, 1, n, [&](int, int i) {
      return unit_scale(sqrt(is_finite(rough(i, i)) ? max(1, abs(rough(i, i))) : 1 / kEpsilon));
    });
    eq.scale_states(ws, step);
    scale(d, {}, step);
    rough = PencilSolution(ws, eq).X;
    copy(X.hi, rough);
    if (refine(ws, eq, X) != Outcome::kStabilizing) continue;
    const Matrix back = reciprocals(ws, d);
    scale(X.hi, back, back);
    scale(X.lo, back, back);
    return Status::kOk;
  }
  if (first.singular) return Status::kSingular;
  const bool indefinite = has_negative_diagonal(eq.Q) || has_negative_diagonal(eq.R);
  return first.near_boundary || indefinite ? Status::kNoStabilizingSolution
                                           : Status::kNoConvergence;
}

}  // namespace batchlti::riccati
