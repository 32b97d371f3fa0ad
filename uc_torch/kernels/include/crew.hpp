// The threads that do one piece of work together: a block on a GPU, and a single thread on a CPU.
//
// All of a crew run the same code. Between its phases (`each`, `once`) they read what they share
// and write only their own variables, so they all take the same branches and meet at the same
// places.
#pragma once
#include "lanes.hpp"

namespace crew {

#ifdef GPU_LAYOUT
constexpr bool ALONE = false;
constexpr int LARGEST = 256;
constexpr int WARP = 32;
INLINE int rank() { return threadIdx.x; }
INLINE int size() { return blockDim.x; }
INLINE void meet() { __syncthreads(); }
#else
constexpr bool ALONE = true;
constexpr int LARGEST = 1;
constexpr int WARP = 1;
INLINE constexpr int rank() { return 0; }
INLINE constexpr int size() { return 1; }
INLINE void meet() {}
#endif

// The size of a crew that has this many things to share.
INLINE int size_for(int64_t count) {
    return clamp<int64_t>(groups_of(WARP, count) * WARP, WARP, LARGEST);
}

INLINE bool leads() { return rank() == 0; }
INLINE bool owns(int index) { return index % size() == rank(); }
INLINE int first_owned_from(int index) {
    return index + (rank() + size() - index % size()) % size();
}

// The indices below a count that this thread owns, for a loop that needs no meeting.
struct Share {
    int index;
    INLINE int operator*() const { return index; }
    INLINE void operator++() { index += size(); }
    INLINE bool operator!=(Share end) const { return index < end.index; }
    INLINE Share begin() const { return {rank()}; }
    INLINE Share end() const { return *this; }
};
INLINE Share share(int count) { return {count}; }

// A phase: it sees all that was written before it, and all that follows sees what it wrote.
template <class Work>
INLINE void each(int count, Work work) {
    meet();
    for (const int index : share(count)) work(index);
    meet();
}
template <class Work>
INLINE void once(Work work) {
    meet();
    if (leads()) work();
    meet();
}

// Joins every thread's value, in an order that depends only on the crew's size. They meet here.
template <class Join>
INLINE double joined(double own, Join join) {
#ifdef GPU_LAYOUT
    constexpr int JOINERS = 8;
    __shared__ double values[LARGEST];
    __shared__ double partial[JOINERS];
    values[rank()] = own;
    meet();
    if (rank() < JOINERS) {
        for (int other = rank() + JOINERS; other < size(); other += JOINERS)
            own = join(own, values[other]);
        partial[rank()] = own;
    }
    meet();
    own = partial[0];
    for (int other = 1; other < JOINERS; ++other) own = join(own, partial[other]);
#endif
    return own;
}
FUNCTION double sum(double own) {
    return joined(own, [](double a, double b) { return a + b; });
}
FUNCTION double highest(double own) {
    return joined(own, [](double a, double b) { return greater(a, b); });
}
INLINE bool any(bool own) { return ALONE ? own : highest(own) > 0; }

}  // namespace crew
