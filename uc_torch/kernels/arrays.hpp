// How a kernel receives tensors and scratch memory. Nothing here needs the standard library's
// containers or a heap, so a kernel cannot fail to allocate.
#pragma once
#include <stdint.h>

// The qualifiers of a function that runs inside a kernel, inlined or not.
#define INLINE inline __attribute__((always_inline))
#define FUNCTION inline

// A tensor, as schema.py passes it. An axis of length one has stride zero, and so broadcasts.
template <class Item, int AXES>
struct Array {
    Item* data;
    int64_t stride[AXES];

    // Indices left out at the end are zero.
    template <class... Index>
    INLINE Item* at(Index... index) const {
        static_assert(sizeof...(index) <= AXES);
        int64_t offset = 0;
        int axis = 0;
        ((offset += index * stride[axis++]), ...);
        return data + offset;
    }
    template <class... Index>
    INLINE Item& operator()(Index... index) const {
        static_assert(sizeof...(index) == AXES);
        return *at(index...);
    }
};

// Hands out scratch memory, which holds no particular values. Without a base it only measures.
struct Arena {
    char* base = nullptr;
    int64_t used = 0;

    template <class Item>
    FUNCTION Item* take(int64_t count) {
        Item* items = base ? reinterpret_cast<Item*>(base + used) : nullptr;
        used += (count * sizeof(Item) + 63) / 64 * 64;
        return items;
    }
};

// The bytes that constructing a `Workspace` takes from an arena.
template <class Workspace, class... Given>
int64_t bytes_of(const Given&... given) {
    Arena arena;
    Workspace workspace(given..., arena);
    return arena.used;
}
