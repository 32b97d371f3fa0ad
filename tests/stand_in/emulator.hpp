// Goes before a kernel.cpp, so that the host's compiler builds the GPU's own code.
//
// Each thread of a block has a stack of its own, and runs until it meets the others. Their order is
// shuffled anew for every phase, so a result that depends on it shows a missing barrier.
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <ucontext.h>

#define GPU_LAYOUT
#define __global__
#define __grid_constant__
#define __launch_bounds__(threads)
#define __shared__ thread_local
#define UNWATCHED __attribute__((noinline, no_sanitize("address")))

#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/asan_interface.h>
#define FENCE(from, bytes) __asan_poison_memory_region(from, bytes)
#define UNFENCE(from, bytes) __asan_unpoison_memory_region(from, bytes)
constexpr int FENCE_BYTES = 64;
#else
#define UNFENCE(from, bytes)
#endif

static struct {
    unsigned x;
} threadIdx, blockIdx, blockDim, gridDim;

constexpr int SHARED_BYTES = 48 * 1024;
extern "C" {
alignas(64) __attribute__((visibility("hidden"))) thread_local double near[SHARED_BYTES / 8];
}

namespace emulator {
namespace {

constexpr int MOST_THREADS = 1024;
constexpr int STACK_BYTES = 256 * 1024;
using Place = void* [5];

Place scheduler;
struct Thread {
    Place place;
    bool exists;
    bool has_ended;
} threads[MOST_THREADS];
void (*body)();
uint64_t seed = 1;

// Much quicker than swapcontext, which makes a system call.
UNWATCHED void jump(Place to) { __builtin_longjmp(to, 1); }
UNWATCHED void pass(Place from, Place to) {
    if (!__builtin_setjmp(from)) jump(to);
}
void wait() { pass(threads[threadIdx.x].place, scheduler); }

void live() {
    for (;;) {
        body();
        threads[threadIdx.x].has_ended = true;
        wait();
    }
}

UNWATCHED void enter(Thread& thread) {
    ucontext_t context;
    getcontext(&context);
    context.uc_stack = {malloc(STACK_BYTES), 0, STACK_BYTES};
    makecontext(&context, live, 0);
    thread.exists = true;
    if (!__builtin_setjmp(scheduler)) setcontext(&context);
}

void shuffle(unsigned* order, unsigned count) {
    for (unsigned k = 0; k < count; ++k) {
        seed = seed * 6364136223846793005 + 1442695040888963407;
        const unsigned other = (seed >> 32) * (k + 1) >> 32;
        order[k] = order[other];
        order[other] = k;
    }
}

// False if some threads have ended while others wait for them.
bool run_block() {
    unsigned order[MOST_THREADS] = {};
    for (;;) {
        shuffle(order, blockDim.x);
        unsigned ended = 0;
        for (unsigned k = 0; k < blockDim.x; ++k) {
            Thread& thread = threads[threadIdx.x = order[k]];
            thread.has_ended = false;
            thread.exists ? pass(scheduler, thread.place) : enter(thread);
            ended += thread.has_ended;
        }
        if (ended) return ended == blockDim.x;
    }
}

}  // namespace
}  // namespace emulator

static inline void __syncthreads() { emulator::wait(); }

#include KERNEL_SOURCE

extern "C" int emulate(const char* name, unsigned blocks, unsigned threads, unsigned shared_bytes, void** given) {
    static void** arguments;
    arguments = given;
    emulator::body = [] { work(*(Arguments*)arguments[0], *(Launch*)arguments[1]); };
    const bool measures = strcmp(name, "measure") == 0;
    if (measures) emulator::body = [] { measure(*(Arguments*)arguments[0], *(Needs**)arguments[1]); };
    gridDim.x = blocks;
    blockDim.x = threads;
    unsigned* order = (unsigned*)calloc(blocks, sizeof(unsigned));
    emulator::shuffle(order, blocks);
    bool is_sound = true;
    for (unsigned k = 0; k < blocks && is_sound; ++k) {
        blockIdx.x = order[k];
        memset(near, 0xFF, shared_bytes);
#ifdef FENCE
        FENCE((char*)near + shared_bytes, SHARED_BYTES - shared_bytes);
#endif
        is_sound = emulator::run_block();
        UNFENCE(near, SHARED_BYTES);
    }
    free(order);
    if (!is_sound) memset(emulator::threads, 0, sizeof(emulator::threads));
    return is_sound;
}

extern "C" int64_t bytes_of_arguments() { return sizeof(Arguments); }
