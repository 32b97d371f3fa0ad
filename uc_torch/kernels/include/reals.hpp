// Units side by side in float64. WIDTH of them are a group.
#pragma once
#include "lanes.hpp"

INLINE Reals each(double value) { return value - Reals{}; }
INLINE Reals load(const double* from) { return *(const LooseReals*)from; }
INLINE void store(double* to, Reals values) { *(LooseReals*)to = values; }
INLINE Reals only(Flags flags, Reals values) { return (Reals)(flags & (Flags)values); }
INLINE Reals magnitude(Reals values) { return (Reals)((Flags)values & 0x7FFFFFFFFFFFFFFF); }

INLINE bool any(Flags flags) {
#ifdef HAS_X86_VECTORS
    return X86(movmskpd)((Reals)flags);
#else
    return joined<WIDTH>(flags, [](int64_t a, int64_t b) { return a | b; });
#endif
}
INLINE double sum(Reals values) {
    return joined<WIDTH>(values, [](double a, double b) { return a + b; });
}
INLINE double highest(Reals values) {
    return joined<WIDTH>(values, [](double a, double b) { return greater(a, b); });
}

// A byte for each of the first `count` lanes, in one word.
INLINE uint32_t word_of(const uint8_t* bytes, int64_t count = WIDTH) {
    uint32_t word = 0;
    if (count >= WIDTH) copy_bytes(bytes, WIDTH, &word);
    else
        for (int lane = 0; lane < count; ++lane) word |= uint32_t(bytes[lane]) << 8 * lane;
    return word;
}
// The lanes whose byte has a certain bit set.
INLINE Flags has_bit(uint32_t word, int64_t bit) {
    const Flags own = by_lane<Flags>([bit](int lane) { return bit << 8 * lane; });
    return ((int64_t(word) - Flags{}) & own) == own;
}
INLINE Flags flags_of(const uint8_t* bytes, int64_t count) {
    return has_bit(word_of(bytes, count), 1);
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

// packs.py lays units out four at a time. That is one vector of AVX2, and one sector of a GPU's
// memory.
constexpr int PACK = 4;

// The data of one group.
struct Fields {
    const double* first;
    INLINE Reals operator[](int field) const { return load(first + field * PACK); }
};

// Where a group lies among the packs.
struct Slot {
    int pack;
    int lane;
    INLINE explicit Slot(unsigned group)
        : pack(group / (PACK / WIDTH)), lane(group % (PACK / WIDTH) * WIDTH) {}
    INLINE int first_unit() const { return pack * PACK + lane; }
    INLINE Fields in(const double* pack_data) const { return {pack_data + lane}; }
};
