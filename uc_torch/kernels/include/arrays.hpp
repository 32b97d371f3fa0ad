// How a kernel receives tensors.
#pragma once
#include "platform.hpp"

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
