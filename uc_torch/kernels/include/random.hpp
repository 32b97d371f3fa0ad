// The counter-based random numbers of compiled/random.py.
#pragma once
#include "floats.hpp"

constexpr uint32_t STRIDE = 0x61C88647u;

template <class Word>
INLINE Word mix(Word word) {
    word = (word ^ (word >> 16)) * 0x21F0AAADu;
    word = (word ^ (word >> 15)) * 0x735A2D97u;
    return word ^ (word >> 15);
}
INLINE uint32_t fold(uint32_t key, uint32_t counter) { return mix(key + (counter + 1) * STRIDE); }

// `place` is the element's index times STRIDE.
INLINE Floats uniform(uint32_t key, Words place) {
    return (to_floats((Ints)(mix(key + place) >> 9)) + 0.5f) * 0x1p-23f;
}
INLINE Floats logistic(Floats draw) { return logarithm(draw / (1.0f - draw)); }

// Two draws, in units of 2^-16, so that the caller can fold the scale into a constant.
struct Pair {
    Floats first, second;
    INLINE Pair(uint32_t key, Words place) {
        Words word = mix(key + place);
        first = to_floats((Ints)(word >> 16));
        second = to_floats((Ints)(word & 0xFFFFu));
    }
};
