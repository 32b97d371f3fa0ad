// How a kernel receives contiguous tensors, and shares work among threads.
#pragma once
#include <cstdint>
#include <vector>

struct View {
    void* data;
    int64_t item_size;
    int64_t shape[6];
};

// Hands out the tensors in the order that Python passed them.
struct Arguments {
    const View* views;
    int count, taken = 0;
    bool mistyped = false;

    int64_t size(int axis) const { return views[taken].shape[axis]; }  // of the next tensor
    template <class Item> operator Item*() {
        mistyped |= taken >= count || views[taken].item_size != sizeof(Item);
        return mistyped ? nullptr : static_cast<Item*>(views[taken++].data);
    }
    bool faulty() const { return mistyped || taken != count; }
};

// `Fleet.curves` or `Fleet.convex`.
template <class Real> struct Curves {
    const Real *constant, *linear, *quadratic;
    int segments;
    const Real *start, *width, *slope;
    explicit Curves(Arguments& a)
        : constant(a), linear(a), quadratic(a), segments(a.size(0)), start(a), width(a), slope(a) {}
};

// Tasks never share a sum, so no result depends on the number of threads.
template <class Task> void for_each(int64_t count, int threads, Task task) {
    if (threads < 2 || count < 2) {
        for (int64_t index = 0; index < count; ++index) task(index);
        return;
    }
#pragma omp parallel for schedule(dynamic) num_threads(threads)
    for (int64_t index = 0; index < count; ++index) task(index);
}
