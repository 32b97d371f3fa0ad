// Eight particles side by side, as GCC and Clang vectors, and the hash of tensors/random.py.
#pragma once
#include "arrays.hpp"

constexpr int LANES = 8;
constexpr float INF = __builtin_inff();
typedef float Floats __attribute__((vector_size(32)));
typedef int32_t Ints __attribute__((vector_size(32)));  // as a mask: -1 or 0
typedef uint32_t Words __attribute__((vector_size(32)));
constexpr Ints LANE = {0, 1, 2, 3, 4, 5, 6, 7};

INLINE Floats all(float value) { return value - Floats{}; }
INLINE Ints all(int value) { return value - Ints{}; }
INLINE Floats to_floats(Ints value) { return __builtin_convertvector(value, Floats); }
INLINE Ints to_ints(Floats value) { return __builtin_convertvector(value, Ints); }
INLINE Floats only(Ints mask, Floats value) { return (Floats)(mask & (Ints)value); }

template <class T>
INLINE T lesser(T a, T b) {
    return a < b ? a : b;
}
template <class T>
INLINE T greater(T a, T b) {
    return a > b ? a : b;
}
template <class Mask, class T>
INLINE T where(Mask mask, T a, T b) {
    return mask ? a : b;
}

#ifdef __AVX2__  // left to itself, GCC spends a comparison more on each of these
INLINE Floats lesser(Floats a, Floats b) { return __builtin_ia32_minps256(a, b); }
INLINE Floats greater(Floats a, Floats b) { return __builtin_ia32_maxps256(a, b); }
INLINE Floats where(Ints mask, Floats a, Floats b) {
    return __builtin_ia32_blendvps256(b, a, (Floats)mask);
}
INLINE Ints where(Ints mask, Ints a, Ints b) { return (Ints)where(mask, (Floats)a, (Floats)b); }
INLINE unsigned lane_bits(Ints mask) { return __builtin_ia32_movmskps256((Floats)mask); }
#else
INLINE unsigned lane_bits(Ints mask) {
    unsigned bits = 0;
    for (int lane = 0; lane < LANES; ++lane) bits |= (mask[lane] & 1) << lane;
    return bits;
}
#endif

template <class T>
INLINE T clamp(T value, T low, T high) {
    return lesser(greater(value, low), high);
}
INLINE bool any(Ints mask) { return lane_bits(mask); }
INLINE Ints lane_mask(unsigned bits) { return (all(int(bits)) & (1 << LANE)) == (1 << LANE); }

// Relative error below 1e-6.
INLINE Floats exponential(Floats x) {
    x = clamp(x, all(-80.0f), all(80.0f)) * 1.44269504f;
    Ints whole = to_ints(x + 128.5f) - 128;
    Floats f = x - to_floats(whole);
    Floats series =
        1.0f + f * (0.69314718f +
                    f * (0.24022236f + f * (0.05550327f + f * (0.00967077f + f * 0.00134004f))));
    return (Floats)((Words)series + ((Words)whole << 23));
}

// For positive x; absolute error below 2e-6.
INLINE Floats logarithm(Floats x) {
    Ints exponent =
        ((Ints)x - 0x3f3504f3) >> 23;  // leaves a mantissa between 1/sqrt(2) and sqrt(2)
    Floats mantissa = (Floats)((Words)x - ((Words)exponent << 23));
    Floats z = (mantissa - 1.0f) / (mantissa + 1.0f);
    Floats zz = z * z;
    return to_floats(exponent) * 0.69314718f +
           z * (2.0f + zz * (0.66666667f + zz * (0.4f + zz * 0.28571429f)));
}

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

template <class Item>
INLINE void fill(Item* items, int64_t count, Item value) {
    for (int64_t index = 0; index < count; ++index) items[index] = value;
}
template <class From, class To>
INLINE void copy(const From* from, int64_t count, To* to) {
    for (int64_t index = 0; index < count; ++index) to[index] = from[index];
}
INLINE void copy_bytes(const void* from, int64_t bytes, void* to) {
    __builtin_memcpy(to, from, bytes);
}
