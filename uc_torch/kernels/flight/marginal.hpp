// What each unit adds by being on, with all others as they are: `_marginal` in answers.py.
#pragma once
#include "plan.hpp"

constexpr float NEAR_ZERO = 1e-6f;  // a miss that float32 cannot tell from none

// The lanes in which a unit is at each level.
struct LanesByLevel {
    unsigned at[RAMP_LEVELS];
};

class Marginal : public Plan {
    Floats* const period_cuts;     // [T][K] the sums again, a particle a lane
    const Strand<Floats> without;  // [K] one period's, less one unit's share
    int* const changed;            // the periods whose marginal costs are out of date
    int changed_count = 0;

    INLINE Floats miss_of(const Floats* miss, int j, int t) const {
        return j == 1 ? lesser(miss[1], miss[0] + float(surplus_gap[t])) : miss[j];
    }

    INLINE Floats penalties(const Period& p, const Floats* miss, int t) const {
        Floats total{};
        UNROLL(3)
        for (int j = 0; j < REQUIREMENTS; ++j)
            if (p.active[j]) total += p.penalty[j](miss_of(miss, j, t), NEAR_ZERO);
        return total;
    }

    // The highest of sums + sign · own over all cuts.
    INLINE Floats highest_cut(int t, Strand<Floats> sums, Floats sign, const float* own,
                              Floats capacity_miss) const {
        Floats top[4] = {all(-INF), all(-INF), all(-INF), all(-INF)};
        if (periods[t].sheds && any(capacity_miss > 0)) {
            const Floats lacking = greater(capacity_miss, Floats{});
            const float* shed = shed_cuts + t * K;
            for (int k = 0; k < K; ++k)
                top[0] = greater(top[0], sums[k] + sign * own[k] + lacking * shed[k]);
            return top[0];
        }
        for (int k = 0, end = K; k < end; k += 8) UNROLL(8)
        for (int m = 0; m < 8; ++m)
            top[m % 4] = greater(top[m % 4], sums[k + m] + sign * own[k + m]);
        return greater(greater(top[0], top[1]), greater(top[2], top[3]));
    }

protected:
    const Strands<Floats> marginal;  // [N][T][L], kept from round to round

    // Lay each changed period's sums out a particle a lane, and set its penalties for the round.
    FUNCTION void prepare(int round) {
        crew::each(T, [&](int t) {
            Period& p = periods[t];
            p.is_fresh = p.changed || (p.open && round <= x.soft_rounds);
            if (!p.is_fresh) return;
            Floats* sums = &period_cuts[t * K];
            for (; p.changed; p.changed &= p.changed - 1) {
                const int lane = lowest_bit(p.changed);
                const float* own = (const float*)&lane_cuts[(lane * T + t) * V];
                float* spread = (float*)sums + lane;
                UNROLL(8)
                for (int k = 0, end = K; k < end; ++k) spread[k * LANES] = own[k];
                for (int j = 0; j < REQUIREMENTS; ++j)
                    p.miss[j][lane] = lane_exact[lane * T + t][1 + j];
            }
            p.sheds = shed_price[t] < INF && !(p.open && round < x.soft_rounds);
            p.cost = highest_cut(t, sums, Floats{}, cuts, p.miss[0]);
            for (int j = 0; j < REQUIREMENTS; ++j) {
                const Floats miss = miss_of(p.miss, j, t);
                set_system_penalty(p, t, j, miss, round);
                if (p.active[j]) p.cost += p.penalty[j](miss, NEAR_ZERO);
            }
        });
        changed_count = 0;
        for (int t = 0; t < T; ++t) {
            if (periods[t].is_fresh && crew::leads()) changed[changed_count] = t;
            changed_count += periods[t].is_fresh;
        }
    }

    // With one level, flipping the bit gives the marginal cost whether the unit is on or off.
    FUNCTION void find_marginal(int unit) {
        const uint8_t* bits = &on[unit * T];
        const Strand<Floats> found = marginal[unit];
        for (int n = 0, end = changed_count; n < end; ++n) {
            const int t = changed[n];
            const Period& p = periods[t];
            const int64_t entry = (unit * T + t) * L;
            const Floats sign = where(lane_mask(bits[t]), all(-1.0f), all(1.0f));
            const auto own = rounded(exact(entry));
            const Floats miss[] = {p.miss[0] + sign * own[1], p.miss[1] + sign * own[2],
                                   p.miss[2] + sign * own[3]};
            const Floats cut = highest_cut(t, &period_cuts[t * K], sign, cuts + entry * K, miss[0]);
            found[t * L] = sign * (cut + penalties(p, miss, t) - p.cost) + own[0];
        }
    }

    INLINE LanesByLevel lanes_by_level(int unit, int t) const {
        const uint8_t* bits = &on[unit * T];
        auto stays = [&](int period) -> unsigned {
            return period < 0 ? -initially_on[unit] : period >= T ? ALL_LANES : bits[period];
        };
        LanesByLevel found{{bits[t], ~stays(t - 1), ~stays(t + 1), ~stays(t - 2), ~stays(t + 2)}};
        UNROLL(4)
        for (int l = 1; l < RAMP_LEVELS; ++l) {
            found.at[l] &= found.at[0];
            found.at[0] &= ~found.at[l];
        }
        return found;
    }

    // Take the unit out of the sums, and put it back at each level in turn.
    FUNCTION void find_marginal_by_level(int unit) {
        const Strand<Floats> found = marginal[unit];
        const Strand<Floats> without = this->without;
        for (int n = 0, count = changed_count; n < count; ++n) {
            const int t = changed[n];
            const Period& p = periods[t];
            const int64_t entry = (unit * T + t) * RAMP_LEVELS;
            const LanesByLevel present = lanes_by_level(unit, t);
            Strand<Floats> sums = &period_cuts[t * K];
            Floats miss[] = {p.miss[0], p.miss[1], p.miss[2]};
            for (int l = 0; l < RAMP_LEVELS; ++l) {
                if (!present.at[l]) continue;
                const Floats share = only(lane_mask(present.at[l]), all(1.0f));
                const float* own = cuts + (entry + l) * K;
                for (int k = 0, end = K; k < end; ++k) without[k] = sums[k] - share * own[k];
                for (int j = 0; j < REQUIREMENTS; ++j)
                    miss[j] -= share * float(exact(entry + l)[1 + j]);
                sums = without;
            }
            Floats off = p.cost;
            if (on[unit * T + t])
                off = highest_cut(t, sums, Floats{}, cuts, miss[0]) + penalties(p, miss, t);
            for (int l = 0; l < RAMP_LEVELS; ++l) {
                const auto own = rounded(exact(entry + l));
                const Floats with[] = {miss[0] + own[1], miss[1] + own[2], miss[2] + own[3]};
                const Floats cut = highest_cut(t, sums, all(1.0f), cuts + (entry + l) * K, with[0]);
                found[t * RAMP_LEVELS + l] = cut + penalties(p, with, t) - off + own[0];
            }
        }
    }

public:
    FUNCTION Marginal(const Arguments& x, Task task, uint8_t* bits, Arena& arena)
        : Plan(x, task, bits, arena), period_cuts(arena.take_near<Floats>(T * K)),
          without(arena.take_own<Floats>(K)), changed(arena.take_near<int>(T)),
          marginal(arena.take_strands<Floats>(N, T * L)) {}
};
