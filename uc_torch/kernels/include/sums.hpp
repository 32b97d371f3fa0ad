// Sums over units, to which every lane and thread adds on its own.
#pragma once
#include "arena.hpp"
#include "reals.hpp"

namespace crew {
INLINE double sum_lanes(Reals own) { return sum(::sum(own)); }
INLINE double highest_lane(Reals own) { return highest(::highest(own)); }
}  // namespace crew

class Sums {
    const Strands<Reals> parts;
    const Strand<Reals> own;

public:
    FUNCTION Sums(int count, Arena& arena)
        : parts(arena.take_strands<Reals>(arena.threads, count)),
          own(parts[parts.items ? crew::rank() : 0]) {}

    INLINE void clear() const { fill(own, parts.length, Reals{}); }
    INLINE Reals& operator[](int index) const { return own[index]; }

    // In a fixed order. Call it within a phase.
    INLINE double total(int index) const {
        Reals lanes = parts[0][index];
        for (int thread = 1; thread < crew::size(); ++thread) lanes += parts[thread][index];
        return sum(lanes);
    }
};
