// Twelve independent chains of multiply-adds, enough to fill both pipelines of a core.

using Vector = double __attribute__((vector_size(8 * LANES)));

extern "C" int fma_loop(int rounds) {
  Vector sums[12];
  for (int k = 0; k < 12; ++k) sums[k] = Vector{} + (1.0 + k);
  const Vector factor = Vector{} + 1.0 / (1.0 + 1.0 / rounds), term = Vector{} + 1e-3;
  for (int round = 0; round < rounds; ++round) {
#pragma GCC unroll 12
    for (Vector& sum : sums) sum = sum * factor + term;
  }
  Vector total{};
  for (const Vector& sum : sums) total += sum;
  for (int l = 1; l < LANES; ++l) total[0] += total[l];
  return total[0] > 0;
}
