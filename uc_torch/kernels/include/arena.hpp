// Scratch memory. It is handed in, so a kernel needs no heap and cannot fail to allocate.
#pragma once
#include "crew.hpp"

// Under a sanitizer, the tests' emulator leaves a gap after each array that nothing may touch.
#ifndef FENCE
#define FENCE(from, bytes)
constexpr int FENCE_BYTES = 0;
#endif

// An array that one thread works through. On a GPU, neighbouring threads' arrays are interleaved,
// so that a warp reads whole lines of memory.
#ifdef GPU_LAYOUT
template <class Item>
struct Strand {
    Item* first;
    int step;
    INLINE Strand(Item* first, int step = 1) : first(first), step(step) {}
    INLINE Item& operator[](int64_t index) const { return first[index * step]; }
    INLINE Strand operator+(int64_t count) const { return {first + count * step, step}; }
    INLINE void operator+=(int64_t count) { first += count * step; }
};
#else
template <class Item>
using Strand = Item*;
#endif

template <class Item>
struct Strands {
    Item* items;
    int count;
    int64_t length;

    INLINE Strand<Item> operator[](int index) const {
#ifdef GPU_LAYOUT
        return {items + index, count};
#else
        return items + index * length;
#endif
    }
};

// What it hands out holds no particular values. Without memory it only measures.
struct Arena {
    static constexpr int NEAR_BYTES_A_THREAD =
        160;  // more would leave a GPU too few blocks at a time

    char* far = nullptr;
    char* near = nullptr;  // a block's shared memory
    int threads = 1;
    int64_t far_used = 0;
    int64_t near_used = 0;

    template <class Item>
    FUNCTION Item* take(int64_t count) {
        return static_cast<Item*>(cut(far, far_used, count * sizeof(Item)));
    }

    // For what the whole crew reads often. What does not fit in shared memory lies with the rest.
    template <class Item>
    FUNCTION Item* take_near(int64_t count) {
        const int64_t bytes = count * sizeof(Item);
        if (crew::ALONE || near_used + bytes > threads * NEAR_BYTES_A_THREAD)
            return take<Item>(count);
        return static_cast<Item*>(cut(near, near_used, bytes));
    }

    template <class Item>
    FUNCTION Strands<Item> take_strands(int count, int64_t length) {
        return {take<Item>(count * length), count, length};
    }

    // Each thread gets an array of its own.
    template <class Item>
    FUNCTION Strand<Item> take_own(int64_t length) {
        return take_strands<Item>(threads, length)[far ? crew::rank() : 0];
    }

private:
    static FUNCTION void* cut(char* base, int64_t& used, int64_t bytes) {
        const int64_t padded = groups_of(64, bytes + FENCE_BYTES) * 64;
        used += padded;
        if (!base) return nullptr;
        FENCE(base + used - padded + bytes, padded - bytes);
        return base + used - padded;
    }
};
