// The rounds of a flight: all units answer at once, and the best answers are applied in order.
#pragma once
#include "limits.hpp"

class Flight : public Limits {
    struct Change {
        int t;
        int from;  // levels, or -1 for off
        int to;
    };
    struct Candidate {
        float gain;
        int unit;
    };

    const int accepted = x.accepted;
    const Strand<Floats> cost;     // [T][L] of one unit, with its bias
    const Strand<Change> changes;  // [T+1] in the periods that this thread owns
    Floats* const gains;           // [N] zero where a unit keeps its trajectory
    Candidate* const candidates;   // [LANES][accepted], the highest gain first
    int* const candidate_count;    // [LANES]
    Trajectory<Floats, Ints> trajectory;
    float fade = 0;
    float kicking = 0;

    // By how much a unit's best trajectory beats its present one, in each lane.
    template <int DEPTH>
    FUNCTION Floats gain_of(int unit) {
        constexpr int LEVELS = 1 + 2 * DEPTH;
        DEPTH ? find_marginal_by_level(unit) : find_marginal(unit);
        if (x.E) with_limits<LEVELS>(unit, cost);
        Strand<Floats> own = x.E ? cost : marginal[unit];
        const uint8_t* bits = &on[unit * T];
        const float fade = this->fade;
        const float kicking = this->kicking;
        Strand<Floats> biased = cost;
        Floats present = switching[unit];
        Floats lowest{};
        for (int t = 0, end = T, stride = x.E ? LEVELS : L; t < end;
             ++t, own += stride, biased += LEVELS) {
            const Floats push = pushed(unit, t, fade, kicking);
            const LanesByLevel lanes = DEPTH ? lanes_by_level(unit, t) : LanesByLevel{{bits[t]}};
            Floats cheapest{};
            UNROLL(5)
            for (int l = 0; l < LEVELS; ++l) {
                biased[l] = own[l] + push;
                present += only(lane_mask(lanes.at[l]), biased[l]);
                cheapest = lesser(cheapest, biased[l]);
            }
            lowest += cheapest;
        }
        // No trajectory costs less than `lowest`, which often spares the programme.
        if (!any(present - lowest > SMALLEST_GAIN)) return Floats{};
        return present - trajectory.solve<DEPTH>(Rules<float>(x, s, unit), cost);
    }

    // Keep a lane's best candidates in order. Of equal gains, the earlier unit comes first.
    INLINE void nominate(int lane, Candidate candidate) {
        Candidate* list = &candidates[lane * accepted];
        int place = candidate_count[lane];
        candidate_count[lane] = lesser(place + 1, accepted);
        for (; place > 0 && list[place - 1].gain < candidate.gain; --place)
            if (place < accepted) list[place] = list[place - 1];
        if (place < accepted) list[place] = candidate;
    }

    INLINE Floats find_answer(int unit) {
        const Floats gain = ramp_limited[unit] ? gain_of<RAMP_DEPTH>(unit) : gain_of<0>(unit);
        const unsigned gaining = lane_bits(gain > SMALLEST_GAIN) & ((1 << lanes) - 1);
        if (!gaining) return Floats{};
        uint8_t* bits = &answer[unit * T];
        const uint8_t* before = &on[unit * T];
        unsigned differs = 0;
        trajectory.trace([&](int t, Ints running) {
            bits[t] = lane_bits(running);
            differs |= bits[t] ^ before[t];
        });
        return only(lane_mask(gaining & differs), gain);
    }

    FUNCTION void find_answers() {
        crew::each(N, [&](int unit) { gains[unit] = find_answer(unit); });
        crew::once([&] {
            fill(candidate_count, LANES, 0);
            for (int unit = 0; unit < N; ++unit)
                for (unsigned rest = lane_bits(gains[unit] > 0); rest; rest &= rest - 1)
                    nominate(lowest_bit(rest), {gains[unit][lowest_bit(rest)], unit});
        });
    }

    // By how much one particle's objective in one period changes.
    INLINE double change_in(int lane, int unit, Change change) const {
        const auto [t, from, to] = change;
        const float leaves = from >= 0;
        const float joins = to >= 0;
        const int64_t old_entry = (unit * T + t) * L + greater(from, 0);
        const int64_t new_entry = (unit * T + t) * L + greater(to, 0);
        const Exact step = double(joins) * exact(new_entry) - double(leaves) * exact(old_entry);
        const Exact was = misses(lane_exact[lane * T + t], t);
        const Exact now = misses(lane_exact[lane * T + t] + step, t);

        const Floats* sums = &lane_cuts[(lane * T + t) * V];
        const LooseFloats* old_cuts = (const LooseFloats*)(cuts + old_entry * K);
        const LooseFloats* new_cuts = (const LooseFloats*)(cuts + new_entry * K);
        const LooseFloats* shed = (const LooseFloats*)(shed_cuts + t * K);
        const float lacked = periods[t].sheds * greater(was[1], 0.0);
        const float lacks = periods[t].sheds * greater(now[1], 0.0);
        Floats before = all(-INF);
        Floats after = before;
        for (int v = 0, end = V; v < end; ++v) {
            before = greater(before, sums[v] + lacked * shed[v]);
            after = greater(after,
                            sums[v] - leaves * old_cuts[v] + joins * new_cuts[v] + lacks * shed[v]);
        }
        const float push = pushed(unit, t, fade, kicking)[lane];
        double total = highest(after) - highest(before) + step[0] + (joins - leaves) * push;

        for (int j = 0; j < REQUIREMENTS; ++j) {
            const Penalty<float> penalty = of_lane(periods[t].penalty[j], lane);
            if (penalty.multiplier + penalty.stiffness * greater(was[1 + j], now[1 + j]) > 0)
                total += penalty(now[1 + j], 0) - penalty(was[1 + j], 0);
        }
        return total;
    }

    // List the periods in which a unit's answer has another level, and return their number.
    INLINE int list_changes(int lane, int unit) {
        const uint8_t* before = &on[unit * T];
        const uint8_t* after = &answer[unit * T];
        const Strand<Change> list = changes;
        int count = 0;
        if (ramp_limited[unit]) {
            for (const int t : crew::share(T)) {
                list[count] = {t, level(before, unit, t, lane), level(after, unit, t, lane)};
                count += list[count].from != list[count].to;
            }
        } else {
            for (const int t : crew::share(T)) {
                list[count] = {t, (before[t] >> lane & 1) - 1, (after[t] >> lane & 1) - 1};
                count += (before[t] ^ after[t]) >> lane & 1;
            }
        }
        return count;
    }

    FUNCTION bool apply_if_it_helps(int lane, int unit) {
        const int count = list_changes(lane, unit);
        const float new_switching = switching_cost(&answer[unit * T], unit, lane);
        double total = crew::leads() ? new_switching - switching[unit][lane] : 0;
        for (int n = 0; n < count; ++n) total += change_in(lane, unit, changes[n]);
        if (x.E) total += change_in_limits(lane, unit);
        if (!(crew::sum(total) < -SMALLEST_GAIN)) return false;
        if (x.E) apply_to_limits(lane, unit);
        for (int n = 0; n < count; ++n) {
            const auto [t, from, to] = changes[n];
            const int64_t e = unit * T + t;
            if (from >= 0) add(lane, t, e * L + from, -1);
            if (to >= 0) add(lane, t, e * L + to, 1);
            on[e] ^= (on[e] ^ answer[e]) & 1 << lane;
            periods[t].changed |= 1 << lane;
        }
        if (crew::leads()) switching[unit][lane] = new_switching;
        return true;
    }

    FUNCTION bool apply_answers() {
        bool moved = false;
        for (int lane = 0; lane < lanes; ++lane)
            for (int rank = 0; rank < candidate_count[lane]; ++rank)
                moved |= apply_if_it_helps(lane, candidates[lane * accepted + rank].unit);
        return moved;
    }

public:
    FUNCTION Flight(const Arguments& x, Task task, uint8_t* bits, Arena& arena)
        : Limits(x, task, bits, arena), cost(arena.take_own<Floats>(T * L)),
          changes(arena.take_own<Change>(T + 1)), gains(arena.take_near<Floats>(N)),
          candidates(arena.take_near<Candidate>(LANES * accepted)),
          candidate_count(arena.take_near<int>(LANES)), trajectory(T, arena) {}

    FUNCTION void fly(int64_t iteration) {
        take_off(iteration);
        if (x.E) add_up_limits();
        for (int round = 0; round < x.soft_rounds + x.hard_rounds; ++round) {
            kicking = round < x.soft_rounds;
            fade = kicking * (1 - float(round) / x.soft_rounds);
            prepare(round);
            if (x.E) prepare_limits(round);
            find_answers();
            if (!apply_answers() && !kicking) break;  // every further round would be the same
        }
        crew::meet();
    }
};
