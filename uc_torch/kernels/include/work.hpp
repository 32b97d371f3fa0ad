// How a kernel's work is cut up.
//
// Jobs are independent: runs, scenarios or schedules. A job goes in steps. A step has parts, which
// crews do side by side, and then one crew finishes it. A kernel.cpp ends by naming a `Kernel` with
//   shape(x)         its `Shape`;
//   Part             made from (x, task, arena), and then run();
//   finish(x, task)  if it has anything to do there;
// and by including entry.hpp.
#pragma once
#include "arena.hpp"
#include "arguments.hpp"

struct Shape {
    int64_t jobs;
    int64_t threads;  // of a crew
    int64_t steps = 1;
    int64_t parts = 1;
    int64_t common_bytes = 0;  // in which a job's parts leave what they found
    int64_t lot = 1;           // jobs that a CPU thread takes at a time
};

struct Task {
    int64_t job;
    int64_t step;
    int part;
    char* common;
};

struct InOnePiece {
    static FUNCTION void finish(const Arguments&, Task) {}
};

// The `lot` of jobs with this many elements each.
INLINE int64_t lot_of(int64_t elements) { return 1 + 50000 / (elements + 1); }

template <class Workspace, class... Given>
FUNCTION Arena measured(int threads, const Given&... given) {
    Arena arena{nullptr, nullptr, threads};
    Workspace workspace(given..., arena);
    return arena;
}
