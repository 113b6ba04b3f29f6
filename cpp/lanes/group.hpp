// Moving items between a call's arrays and the lanes, and the loop that every kernel starts from.
#pragma once

#include <algorithm>

#include "batch/call.hpp"
#include "batch/threads.hpp"
#include "lanes/complex.hpp"

namespace batchlti {

// Above this size a pack outgrows the cache, and SIMD inside one matrix does better.
constexpr int kLargestLaneSize = 24;

// The items that share the lanes. Spare lanes repeat the last item, so they need no special case.
template <class V>
class Group {
 public:
  Group(const Call& call, std::ptrdiff_t first, Workspace& ws);

  // The whole of an input, or an absent matrix if it was left out.
  Mat<V> load(int input, int slice = 0);
  // As many rows as `to` has. A lane with NaN or infinity fails, and reads as zeros.
  void load_rows(Mat<V> to, int input, int first_row = 0, int slice = 0);

  ComplexMat<V> load_complex(int input);
  // A matrix that must be symmetric up to rounding; it comes back exactly so.
  Mat<V> load_symmetric(int input);
  // Without the check, for an input in which infinity has a meaning.
  void read(Mat<V> to, int input, std::ptrdiff_t byte_offset = 0) const;

  // Does nothing if the output is not wanted. A lane with NaN or infinity fails.
  void store(int output, Mat<V> from, std::ptrdiff_t offset = 0);
  void store(int output, V value) { store(output, Mat<V>(&value, 1, 1, 1)); }
  // Without the check, for an output in which NaN or infinity has a meaning.
  void write(int output, Mat<V> from, std::ptrdiff_t offset = 0) const;
  // Real and imaginary parts in turn, as NumPy lays them out.
  Mat<V> interleaved(ComplexMat<V> from) const;

  // Where a lane's item starts, for prefetching.
  const char* input_start(int input, int l) const { return starts_[l][input]; }
  const char* output_start(int output, int l) const;

  // An item keeps its first cause.
  void fail(Mask<V> lanes, Status cause) {
    status_ = select(lanes && alive(), V(static_cast<double>(cause)), status_);
  }
  void fail_lane(int l, Status cause) {
    if (lane(status_, l) == 0) set_lane(status_, l, static_cast<double>(cause));
  }
  Mask<V> alive() const { return status_ == 0.0; }
  // Writes the statuses, and NaN over every output of the failed items.
  void finish() const;

  // Calls solve(l) for each of these lanes. Spare lanes are skipped, and never written out.
  template <class F>
  void for_each_lane(Mask<V> lanes, F solve) {
    for_lanes_in(lanes, [&](int l) {
      if (l >= count_) return;
      Workspace::Scope scope(ws);
      solve(l);
    });
  }

  const Call& call;
  Workspace& ws;

 private:
  std::ptrdiff_t first_;
  int count_;
  const char* starts_[kLanes<V>][Call::kMaxInputs];
  V status_ = 0.0;
};

// Runs kernel(group) over the batch. `flops` is a rough count for one item.
template <class V, class Kernel>
void for_each_group_of(const Call& call, double flops, Kernel kernel) {
  const std::ptrdiff_t groups = (call.items + kLanes<V> - 1) / kLanes<V>;
  run_tasks(call, groups, 200 + flops / 3, [&](std::ptrdiff_t index, Workspace& ws) {
    Group<V> group(call, index * kLanes<V>, ws);
    kernel(group);
    group.finish();
  });
}

// The same, in lanes or not by `size` alone, so that a result never depends on the batch.
template <class Kernel>
void for_each_group(const Call& call, int size, double flops, Kernel kernel) {
  if (size <= kLargestLaneSize) {
    for_each_group_of<Pack>(call, flops, kernel);
  } else {
    for_each_group_of<double>(call, flops, kernel);
  }
}

constexpr double cube(double n) { return n * n * n; }

}  // namespace batchlti
