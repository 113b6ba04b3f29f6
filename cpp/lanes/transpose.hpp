// Moving numbers between the items of an array and the lanes of Packs, a square at a time.
#pragma once

#include "lanes/pack.hpp"

namespace batchlti {

using Square = simd::PacketBlock<Register, kLanes<Pack>>;

#if defined(EIGEN_VECTORIZE_AVX512)
// In 24 shuffles. Eigen's takes over twice as many, by way of half registers.
BATCHLTI_INLINE void transpose(Square& square) {
  Register* const r = square.packet;
  Register pairs[8], quads[8];
  BATCHLTI_UNROLL
  for (int i = 0; i < 8; i += 2) {
    pairs[i] = _mm512_unpacklo_pd(r[i], r[i + 1]);
    pairs[i + 1] = _mm512_unpackhi_pd(r[i], r[i + 1]);
  }
  constexpr int kEven = 0b10'00'10'00, kOdd = 0b11'01'11'01;  // quarters of each operand
  BATCHLTI_UNROLL
  for (int k = 0; k < 4; ++k) {
    const int i = k / 2 * 4 + k % 2;
    quads[i] = _mm512_shuffle_f64x2(pairs[i], pairs[i + 2], kEven);
    quads[i + 2] = _mm512_shuffle_f64x2(pairs[i], pairs[i + 2], kOdd);
  }
  BATCHLTI_UNROLL
  for (int i = 0; i < 4; ++i) {
    r[i] = _mm512_shuffle_f64x2(quads[i], quads[i + 4], kEven);
    r[i + 4] = _mm512_shuffle_f64x2(quads[i], quads[i + 4], kOdd);
  }
}
#else
BATCHLTI_INLINE void transpose(Square& square) { simd::ptranspose(square); }
#endif

}  // namespace batchlti
