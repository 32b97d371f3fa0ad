// Sharing a kernel's work among the CPU's threads.
#pragma once
#include <stdint.h>
#ifdef _OPENMP
#include <omp.h>
#endif

// Calls task(index, worker), where worker < threads. Tasks never share a sum, so no result depends
// on the number of threads.
template <class Task>
void for_each(int64_t count, int threads, Task task) {
#ifdef _OPENMP
    if (threads > 1 && count > 1) {
#pragma omp parallel for schedule(dynamic) num_threads(threads)
        for (int64_t index = 0; index < count; ++index) task(index, omp_get_thread_num());
        return;
    }
#endif
    for (int64_t index = 0; index < count; ++index) task(index, 0);
}

// With enough jobs each thread takes its own. With fewer, all threads work on one job at a time.
struct Crews {
    int count;
    int size;
    Crews(int64_t jobs, int threads)
        : count(jobs >= threads ? threads : 1), size(threads / count) {}
};
