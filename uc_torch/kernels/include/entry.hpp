// A kernel's entry points, for host.py on a CPU and for cuda/launch.py on a GPU.
#pragma once
#include "work.hpp"

namespace {

FUNCTION Arena needs_of_a_part(const Arguments& x, const Shape& shape) {
    return measured<Kernel::Part>(shape.threads, x, Task{});
}

NEVER_INLINE void do_part(const Arguments& x, Task task, char* far, char* near) {
    Arena arena{far, near, crew::size()};
    Kernel::Part(x, task, arena).run();
}

}  // namespace

#ifdef GPU_LAYOUT

// These two are `Needs` and `Launch` in cuda/launch.py.
struct Needs {
    int64_t jobs;
    int64_t threads;
    int64_t parts;
    int64_t common_bytes;
    int64_t far_bytes;
    int64_t near_bytes;
};
struct Launch {
    char* common;  // [jobs]
    char* far;     // [blocks]
    Needs needs;
    int64_t first_step;
    int64_t end_step;
    int64_t does_parts;
    int64_t finishes;
};

// The GPU measures its own needs, so that the host needs no compiler.
extern "C" __global__ void measure(const __grid_constant__ Arguments x, Needs* found) {
    const Shape shape = Kernel::shape(x);
    const Arena arena = needs_of_a_part(x, shape);
    *found = {shape.jobs,         shape.threads,  shape.parts,
              shape.common_bytes, arena.far_used, arena.near_used};
}

// Where a step has one part, a block does that and finishes it, and so takes many steps a launch.
extern "C" __global__ void __launch_bounds__(crew::LARGEST)
    work(const __grid_constant__ Arguments x, const Launch launch) {
    extern __shared__ double near[];
    const Needs& needs = launch.needs;
    const int64_t end_step = lesser(launch.end_step, Kernel::shape(x).steps);
    const int64_t parts = launch.does_parts ? needs.parts : 1;
    for (int64_t item = blockIdx.x; item < needs.jobs * parts; item += gridDim.x) {
        Task task{item / parts, launch.first_step, int(item % parts),
                  launch.common + item / parts * needs.common_bytes};
        for (; task.step < end_step; ++task.step) {
            if (launch.does_parts)
                do_part(x, task, launch.far + blockIdx.x * needs.far_bytes, (char*)near);
            crew::meet();
            if (launch.finishes) Kernel::finish(x, task);
            crew::meet();
        }
    }
}

#else
#include "threads.hpp"

namespace {

// With enough jobs each thread takes its own, which then stay in its cache. With fewer, all threads
// share the parts of one job at a time.
struct Sharing {
    Shape shape;
    bool shares_parts;
    int threads;
    int64_t far_bytes;

    Sharing(const Arguments& x, int most)
        : shape(Kernel::shape(x)), shares_parts(shape.jobs < lesser<int64_t>(most, shape.parts)),
          threads(
              lesser<int64_t>(most, shares_parts ? shape.parts : groups_of(shape.lot, shape.jobs))),
          far_bytes(needs_of_a_part(x, shape).far_used) {}

    int64_t bytes_a_thread() const { return shape.common_bytes + far_bytes; }
};

NEVER_INLINE void finish(const Arguments& x, Task task) { Kernel::finish(x, task); }

void do_own_jobs(const Arguments& x, const Shape& shape, Threads& threads, char* common,
                 char* far) {
    for (int64_t first; (first = threads.next() * shape.lot) < shape.jobs;) {
        for (int64_t job = first; job < lesser(first + shape.lot, shape.jobs); ++job) {
            for (int64_t step = 0; step < shape.steps; ++step) {
                for (int part = 0; part < shape.parts; ++part)
                    do_part(x, {job, step, part, common}, far, nullptr);
                finish(x, {job, step, 0, common});
            }
        }
    }
}

void share_parts(const Arguments& x, const Shape& shape, Threads& threads, int worker, char* common,
                 char* far) {
    for (int64_t job = 0; job < shape.jobs; ++job) {
        for (int64_t step = 0; step < shape.steps; ++step) {
            for (int part; (part = threads.next()) < shape.parts;)
                do_part(x, {job, step, part, common}, far, nullptr);
            threads.meet();
            if (worker == 0) {
                finish(x, {job, step, 0, common});
                threads.count_again();
            }
            threads.meet();
        }
    }
}

}  // namespace

extern "C" const char* threading() { return Threads::KIND; }

extern "C" int64_t scratch_bytes(const Arguments* x, int threads) {
    const Sharing sharing(*x, threads);
    return sharing.threads * sharing.bytes_a_thread();
}

extern "C" void run(const Arguments* x, char* scratch, int most_threads) {
    const Sharing sharing(*x, most_threads);
    Threads threads;
    threads.run(sharing.threads, [&](int worker) {
        char* own = scratch + worker * sharing.bytes_a_thread();
        char* far = own + sharing.shape.common_bytes;
        if (sharing.shares_parts) share_parts(*x, sharing.shape, threads, worker, scratch, far);
        else do_own_jobs(*x, sharing.shape, threads, own, far);
    });
}

#endif
