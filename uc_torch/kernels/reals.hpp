// Several units side by side in float64.
#pragma once
#include "simd.hpp"

constexpr int WIDTH = 4;
constexpr double INFINITE = __builtin_inf();
typedef double Reals __attribute__((vector_size(32)));
typedef int64_t Flags __attribute__((vector_size(32)));  // -1 or 0
typedef double LooseReals __attribute__((vector_size(32), aligned(8), may_alias));

INLINE Reals each(double value) { return value - Reals{}; }
INLINE Reals load(const double* from) { return *(const LooseReals*)from; }
INLINE void store(double* to, Reals values) { *(LooseReals*)to = values; }
INLINE Reals only(Flags flags, Reals values) { return (Reals)(flags & (Flags)values); }
INLINE Reals magnitude(Reals values) { return (Reals)((Flags)values & INT64_MAX); }

#ifdef __AVX2__
INLINE Reals lesser(Reals a, Reals b) { return __builtin_ia32_minpd256(a, b); }
INLINE Reals greater(Reals a, Reals b) { return __builtin_ia32_maxpd256(a, b); }
INLINE Reals where(Flags flags, Reals a, Reals b) {
    return __builtin_ia32_blendvpd256(b, a, (Reals)flags);
}
INLINE bool any(Flags flags) { return __builtin_ia32_movmskpd256((Reals)flags); }
#else
INLINE bool any(Flags flags) { return flags[0] | flags[1] | flags[2] | flags[3]; }
#endif

INLINE double sum(Reals v) { return (v[0] + v[1]) + (v[2] + v[3]); }
INLINE double highest(Reals v) { return greater(greater(v[0], v[1]), greater(v[2], v[3])); }

// Bytes of 0 or 1 as flags. Lanes from `count` on are unset.
INLINE Flags flags_of(const uint8_t* bytes, int64_t count) {
    uint32_t word = 0;
    if (count >= WIDTH) copy_bytes(bytes, WIDTH, &word);
    else
        for (int lane = 0; lane < count; ++lane) word |= uint32_t(bytes[lane]) << 8 * lane;
    constexpr Flags BIT = {1, 1 << 8, 1 << 16, 1 << 24};
    return ((int64_t(word) - Flags{}) & BIT) == BIT;
}

// The same for the last, partly filled lanes of a row.
INLINE Reals load(const double* from, int64_t count) {
    if (count >= WIDTH) return load(from);
    Reals values{};
    for (int lane = 0; lane < count; ++lane) values[lane] = from[lane];
    return values;
}
INLINE void store(double* to, Reals values, int64_t count) {
    if (count >= WIDTH) return store(to, values);
    for (int lane = 0; lane < count; ++lane) to[lane] = values[lane];
}

// The data of one group of units, as lanes.py lays it out.
struct Fields {
    const double* first;
    INLINE Reals operator[](int field) const { return load(first + field * WIDTH); }
};
