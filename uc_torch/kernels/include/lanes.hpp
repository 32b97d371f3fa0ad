// The lane types. On a CPU they are GCC and Clang vectors; on a GPU, a thread has one lane.
// Either way a comparison gives -1 or 0 in each lane, and a cast between them keeps the bits.
#pragma once
#include "platform.hpp"

#ifdef GPU_LAYOUT
constexpr int LANES = 1;  // of 32 bits
constexpr int WIDTH = 1;  // of 64 bits

template <class Item, class Signed>
struct Lane {
    using Mask = Lane<Signed, Signed>;
    Item value;

    Lane() = default;
    INLINE Lane(Item value) : value(value) {}
    template <class Other>
    INLINE explicit Lane(Lane<Other, Signed> other) {
        copy_bytes(&other.value, sizeof(Item), &value);
    }
    INLINE explicit operator bool() const { return value != 0; }
    INLINE Item& operator[](int) { return value; }
    INLINE Item operator[](int) const { return value; }
    INLINE Lane operator-() const { return -value; }
    INLINE Lane operator~() const { return ~value; }

    // clang-format off
#define ARITHMETIC(sign)                                                      \
    friend INLINE Lane operator sign(Lane a, Lane b) { return a sign##= b; } \
    INLINE Lane& operator sign##=(Lane other) { return value sign##= other.value, *this; }
#define COMPARISON(sign) \
    friend INLINE Mask operator sign(Lane a, Lane b) { return -Signed(a.value sign b.value); }
    ARITHMETIC(+) ARITHMETIC(-) ARITHMETIC(*) ARITHMETIC(/)
    ARITHMETIC(&) ARITHMETIC(|) ARITHMETIC(^) ARITHMETIC(<<) ARITHMETIC(>>)
    COMPARISON(<) COMPARISON(<=) COMPARISON(==) COMPARISON(>=) COMPARISON(>)
};
// clang-format on

using Floats = Lane<float, int32_t>;
using Ints = Lane<int32_t, int32_t>;
using Words = Lane<uint32_t, int32_t>;
using Reals = Lane<double, int64_t>;
using Flags = Lane<int64_t, int64_t>;
using LooseFloats = Floats;
using LooseReals = Reals;
using LooseBytes = uint8_t;

INLINE Floats to_floats(Ints value) { return float(value[0]); }
INLINE Ints to_ints(Floats value) { return int32_t(value[0]); }

#else
// No wider than the processor's own: GCC would take wider ones apart, lane by lane.
#ifdef __AVX2__
constexpr int VECTOR_BYTES = 32;
#else
constexpr int VECTOR_BYTES = 16;
#endif
constexpr int LANES = VECTOR_BYTES / 4;
constexpr int WIDTH = VECTOR_BYTES / 8;

typedef float Floats __attribute__((vector_size(VECTOR_BYTES)));
typedef int32_t Ints __attribute__((vector_size(VECTOR_BYTES)));
typedef uint32_t Words __attribute__((vector_size(VECTOR_BYTES)));
typedef double Reals __attribute__((vector_size(VECTOR_BYTES)));
typedef int64_t Flags __attribute__((vector_size(VECTOR_BYTES)));
// The same for memory that torch laid out, which need not be aligned to a vector.
typedef float LooseFloats __attribute__((vector_size(VECTOR_BYTES), aligned(4), may_alias));
typedef double LooseReals __attribute__((vector_size(VECTOR_BYTES), aligned(8), may_alias));
typedef uint64_t LooseBytes __attribute__((aligned(1), may_alias));

INLINE Floats to_floats(Ints value) { return __builtin_convertvector(value, Floats); }
INLINE Ints to_ints(Floats value) { return __builtin_convertvector(value, Ints); }
#endif

// These serve plain numbers too.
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

// Left to itself, GCC spends a comparison more on each of these.
#if defined(__SSE4_1__) && !defined(GPU_LAYOUT)
#define HAS_X86_VECTORS
#ifdef __AVX2__
#define X86(name) __builtin_ia32_##name##256
#else
#define X86(name) __builtin_ia32_##name
#endif
INLINE Floats lesser(Floats a, Floats b) { return X86(minps)(a, b); }
INLINE Reals lesser(Reals a, Reals b) { return X86(minpd)(a, b); }
INLINE Floats greater(Floats a, Floats b) { return X86(maxps)(a, b); }
INLINE Reals greater(Reals a, Reals b) { return X86(maxpd)(a, b); }
INLINE Floats where(Ints mask, Floats a, Floats b) { return X86(blendvps)(b, a, (Floats)mask); }
INLINE Reals where(Flags mask, Reals a, Reals b) { return X86(blendvpd)(b, a, (Reals)mask); }
INLINE Ints where(Ints mask, Ints a, Ints b) { return (Ints)where(mask, (Floats)a, (Floats)b); }
#endif

template <class T>
INLINE T clamp(T value, T low, T high) {
    return lesser(greater(value, low), high);
}

// A vector whose lanes are `of(lane)`.
template <class Vector, class Of>
INLINE Vector by_lane(Of of) {
    Vector made{};
    UNROLL(8)
    for (int lane = 0; lane < int(sizeof(made) / sizeof(made[0])); ++lane) made[lane] = of(lane);
    return made;
}

// Joins COUNT lanes into one number, in pairs.
template <int COUNT, int FIRST = 0, class Vector, class Join>
INLINE auto joined(Vector lanes, Join join) {
    constexpr int HALF = COUNT / 2;
    if constexpr (COUNT == 1) return +lanes[FIRST];
    else return join(joined<HALF, FIRST>(lanes, join), joined<HALF, FIRST + HALF>(lanes, join));
}
