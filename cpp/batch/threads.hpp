// The threaded loop. Threads live for one call only, so a fork never inherits a broken pool.
#pragma once

#include <cstddef>
#include <functional>

#include "batch/call.hpp"
#include "batch/workspace.hpp"

namespace batchlti {

struct Interrupted {};

// Throws Interrupted after Ctrl-C. Any loop that can run for a second must call it.
void checkpoint();

// Runs task(0) ... task(count - 1). `nanoseconds` is a rough cost of one, to judge whether
// threads would pay.
void run_tasks(const Call& call, std::ptrdiff_t count, double nanoseconds,
               const std::function<void(std::ptrdiff_t, Workspace&)>& task);

}  // namespace batchlti
