// Complex numbers and matrices of lanes, with the real and imaginary parts kept apart.
#pragma once

#include "lanes/matrix.hpp"

namespace batchlti {

template <class V>
struct Complex {
  V re = 0.0, im = 0.0;

  friend Complex operator+(Complex a, Complex b) { return {a.re + b.re, a.im + b.im}; }
  friend Complex operator-(Complex a, Complex b) { return {a.re - b.re, a.im - b.im}; }
  friend Complex operator-(Complex a) { return {-a.re, -a.im}; }
  friend Complex operator*(Complex a, V b) { return {a.re * b, a.im * b}; }
  friend Complex operator*(Complex a, Complex b) {
    return {subtract_product(a.re * b.re, a.im, b.im), add_product(a.re * b.im, a.im, b.re)};
  }
  friend Complex add_product(Complex c, Complex a, V b) {
    return {add_product(c.re, a.re, b), add_product(c.im, a.im, b)};
  }
  friend Complex add_product(Complex c, Complex a, Complex b) {
    return {subtract_product(add_product(c.re, a.re, b.re), a.im, b.im),
            add_product(add_product(c.im, a.re, b.im), a.im, b.re)};
  }
  friend Complex select(Mask<V> mask, Complex yes, Complex no) {
    return {select(mask, yes.re, no.re), select(mask, yes.im, no.im)};
  }

  Complex conjugate() const { return {re, -im}; }
  V abs1() const { return abs(re) + abs(im); }
  V squared_abs() const { return add_product(re * re, im, im); }
  // Scaled, so that the square neither overflows nor vanishes.
  Complex inverse() const {
    const V shrink = 1.0 / abs1();
    const Complex unit = *this * shrink;
    return unit.conjugate() * (shrink / unit.squared_abs());
  }
};

template <class V>
struct ComplexMat {
  Mat<V> re, im;

  ComplexMat() = default;
  ComplexMat(Mat<V> re, Mat<V> im) : re(re), im(im) {}
  ComplexMat(Workspace& ws, int rows, int cols) : re(ws, rows, cols), im(ws, rows, cols) {}
  // Takes over `real` as its real part.
  ComplexMat(Workspace& ws, Mat<V> real) : re(real), im(filled<V>(ws, real.rows, real.cols, 0.0)) {}

  Complex<V> operator()(int i, int j) const { return {re(i, j), im(i, j)}; }
  Complex<V> operator[](int j) const { return {re[j], im[j]}; }
  void set(int i, int j, Complex<V> z) const { re(i, j) = z.re, im(i, j) = z.im; }
};

// z I - A as the real matrix that acts on [Re x; Im x].
template <class V>
Mat<V> shifted_real_form(Workspace& ws, Mat<V> A, Same<Complex<V>> z) {
  const int n = A.rows;
  return generate<V>(ws, 2 * n, 2 * n, [=](int i, int j) {
    const Complex<V> shift = i % n == j % n ? z : Complex<V>{};
    if (i / n == j / n) return shift.re - A(i % n, j % n);
    return i < n ? -shift.im : shift.im;
  });
}

// The unitary [[c, -s], [s, conj(c)]] with real s, acting on neighbours k and k + 1.
template <class V>
struct Rotation {
  Complex<V> c;
  V s;

  // The one whose first column is parallel to (a, b), so that G^H (a, b) = (*, 0). It is the
  // identity where b is zero, or `active` is false.
  static Rotation along(Complex<V> a, Complex<V> b, Mask<V> active = true) {
    active = active && b.abs1() >= kTiny;
    const Complex<V> direction = b * (1.0 / b.abs1());
    const V shrink = 1.0 / (a.abs1() + b.abs1());
    const Complex<V> c = (a * shrink) * direction.conjugate();
    const V s = direction.squared_abs() * (b.abs1() * shrink);
    const V unit = 1.0 / sqrt(add_product(c.squared_abs(), s, s));
    return {select(active, c * unit, {1.0, 0.0}), zero_unless(active, s * unit)};
  }

  Rotation adjoint() const { return {c.conjugate(), -s}; }

  // M <- G^H M, on the columns from `first` on.
  void apply_to_rows(const ComplexMat<V> M, int k, int first) const {
    const Rotation g = *this;
    for (int j = first; j < M.re.cols; ++j) {
      const Complex<V> a = M(k, j), b = M(k + 1, j);
      M.set(k, j, add_product(b * g.s, g.c.conjugate(), a));
      M.set(k + 1, j, add_product(a * -g.s, g.c, b));
    }
  }

  // M <- M G, on the first `rows` rows.
  void apply_to_columns(const ComplexMat<V> M, int k, int rows) const {
    const Rotation g = *this;
    for (int i = 0; i < rows; ++i) {
      const Complex<V> a = M(i, k), b = M(i, k + 1);
      M.set(i, k, add_product(b * g.s, g.c, a));
      M.set(i, k + 1, add_product(a * -g.s, g.c.conjugate(), b));
    }
  }
};

}  // namespace batchlti
