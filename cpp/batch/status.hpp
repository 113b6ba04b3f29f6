#pragma once

#include <cstdint>

namespace batchlti {

// Why an item has no answer. The values match batchlti.Status.
enum class Status : std::int8_t {
  kOk = 0,
  kNotFinite = 1,
  kOverflow = 2,
  kSingular = 3,
  kNotSymmetric = 4,
  kNotStabilizable = 5,
  kNoStabilizingSolution = 6,
  kNotControllable = 7,
  kNotObservable = 8,
  kUnstable = 9,
  kNoConvergence = 10,
};

}  // namespace batchlti
