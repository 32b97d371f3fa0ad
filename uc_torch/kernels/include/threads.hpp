// The CPU's threads. With OpenMP they are the ones that torch keeps, so that the two never compete.
// A compiler without it, such as Apple's, starts POSIX threads for each call.
#pragma once
#include <stdint.h>
#ifdef _OPENMP
#include <omp.h>
#else
#include <pthread.h>
#include <sched.h>
#endif

class Threads {
    alignas(64) int64_t taken = 0;
    alignas(64) int count = 1;

public:
    // Each number from zero goes to one thread.
    int64_t next() { return __atomic_fetch_add(&taken, 1, __ATOMIC_RELAXED); }
    void count_again() { taken = 0; }

#ifdef _OPENMP
    static constexpr const char* KIND = "OpenMP";

    // Calls work(worker) on up to `most` threads.
    template <class Work>
    void run(int most, Work work) {
        count = most;
        if (most == 1) work(0);
        if (most <= 1) return;
#pragma omp parallel num_threads(most)
        work(omp_get_thread_num());
    }

    void meet() {
        if (count == 1) return;
#pragma omp barrier
    }
#else
    static constexpr const char* KIND = "POSIX threads";

    // If a thread cannot be started, the others do its share.
    template <class Work>
    void run(int most, Work work) {
        if (most > 0) Worker<Work>{this, &work, 0, most}.run();
    }

    void meet() {
        const int meeting = __atomic_load_n(&meetings, __ATOMIC_ACQUIRE);
        if (__atomic_add_fetch(&arrived, 1, __ATOMIC_ACQ_REL) < count) return wait_past(meeting);
        arrived = 0;
        __atomic_store_n(&meetings, meeting + 1, __ATOMIC_RELEASE);
    }

private:
    int arrived = 0;
    int meetings = 0;

    void wait_past(int meeting) {
        while (__atomic_load_n(&meetings, __ATOMIC_ACQUIRE) == meeting) sched_yield();
    }

    // Each starts the next, and the last one says how many they are.
    template <class Work>
    struct Worker {
        Threads* threads;
        Work* work;
        int number;
        int most;

        void run() {
            Worker next{threads, work, number + 1, most};
            pthread_t thread;
            auto start = [](void* worker) -> void* {
                return static_cast<Worker*>(worker)->run(), nullptr;
            };
            const bool has_next =
                next.number < most && pthread_create(&thread, nullptr, start, &next) == 0;
            if (!has_next) {
                threads->count = next.number;
                __atomic_store_n(&threads->meetings, 1, __ATOMIC_RELEASE);
            }
            threads->wait_past(0);
            (*work)(number);
            if (has_next) pthread_join(thread, nullptr);
        }
    };
#endif
};
