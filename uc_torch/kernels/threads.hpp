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

// The same for small tasks of `size` elements each, which are handed out some at a time.
template <class Task>
void for_each_of_many(int64_t count, int64_t size, int threads, Task task) {
    const int64_t together = 1 + 50000 / (size + 1);
    for_each((count + together - 1) / together, threads, [&](int64_t part, int worker) {
        for (int64_t index = part * together; index < count && index < (part + 1) * together;
             ++index)
            task(index, worker);
    });
}
