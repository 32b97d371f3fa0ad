// One unit's cheapest trajectory, as ops/trajectory.py defines it, for a number or a vector of them.
#pragma once
#include "simd.hpp"
#include "tensor.hpp"

// `Rules`, with the unit as the first axis.
template <class Real> struct Rules {
    const int periods;
    const Real* first_switch;
    const int window;
    const Real *warm_start, *cold_start, *stop;
    const int64_t *min_up, *min_down, *cold_rest;
    const uint8_t* initially_on;
    explicit Rules(Arguments& a)
        : periods(a.size(1) - 1), first_switch(a), window(a.size(1)), warm_start(a), cold_start(a), stop(a),
          min_up(a), min_down(a), cold_rest(a), initially_on(a) {}
};

constexpr int RAMP_DEPTH = 2, RAMP_LEVELS = 1 + 2 * RAMP_DEPTH;

template <class Value, class Index> class Trajectory {
    struct Best {
        Value cost;
        Index came_from;
        INLINE void or_else(Value other, Index from) {
            came_from = where(other < cost, from, came_from);
            cost = lesser(other, cost);
        }
    };
    struct Period { Best start, stop; Value opened; };
    template <class Number> static INLINE Value value(Number x) { return x - Value{}; }
    static INLINE Index index(int t) { return t - Index{}; }

    std::vector<Period> periods;
    Index ends_on, last_switch;

public:
    explicit Trajectory(int T) : periods(T) {}

    // `cost` is [T][1 + 2 DEPTH]. Returns the cost of the best trajectory, switching included.
    template <int DEPTH, class Real> Value solve(const Rules<Real>& rules, int64_t i, const Value* cost) {
        constexpr int L = 1 + 2 * DEPTH;
        const int T = rules.periods, min_up = rules.min_up[i], min_down = rules.min_down[i];
        const int long_run = greater(min_up, 2 * DEPTH), cold_rest = rules.cold_rest[i];
        const Real *first = rules.first_switch + i * (T + 1), *warm = rules.warm_start + i * rules.window;
        const Real stop_cost = rules.stop[i], cold_start = rules.cold_start[i];
        const bool was_on = rules.initially_on[i];
        const Best nothing{value(Real(INF)), index(-1)};
        Best ripe = nothing, cooled = nothing, on = nothing, off = nothing;
        (was_on ? on : off).cost = value(first[T]);
        Period* p = periods.data();
        Value prefix{};
        for (int t = 0; t < T; ++t) {
            Value opening = -prefix, closing = prefix;
#pragma GCC unroll 2
            for (int d = 0; d < DEPTH; ++d) {
                if (t + d < T) opening += cost[(t + d) * L + 1 + 2 * d] - cost[(t + d) * L];
                if (t - d > 0) closing += cost[(t - d - 1) * L + 2 + 2 * d] - cost[(t - d - 1) * L];
            }
            Best stop = nothing, start = nothing;
            if (was_on) stop.cost = first[t] + closing; else start.cost = value(first[t]);
            if (t >= long_run) {
                ripe.or_else(p[t - long_run].opened, index(t - long_run));
                stop.or_else(ripe.cost + closing + stop_cost, ripe.came_from);
            }
            for (int length = min_up; length < 2 * DEPTH && length <= t; ++length) {
                Value run{};
                for (int age = 0; age < length; ++age) run += cost[(t - length + age) * L + lesser(1 + 2 * age, 2 * (length - age))];
                stop.or_else(p[t - length].start.cost + run + stop_cost, index(t - length));
            }
            if (t >= cold_rest) {
                cooled.or_else(p[t - cold_rest].stop.cost, index(t - cold_rest));
                start.or_else(cooled.cost + cold_start, cooled.came_from);
            }
            for (int rest = min_down, end = lesser(cold_rest, t + 1); rest < end; ++rest)
                start.or_else(p[t - rest].stop.cost + warm[rest - min_down], index(t - rest));
            p[t] = {start, stop, start.cost + opening};
            on.or_else(p[t].opened, index(t));
            off.or_else(stop.cost, index(t));
            prefix += cost[t * L];
        }
        ends_on = on.cost + prefix < off.cost;
        last_switch = where(ends_on, on.came_from, off.came_from);
        return lesser(on.cost + prefix, off.cost);
    }

    // Calls `emit(t, on)` for the trajectory of the last `solve`, from the last period to the first.
    template <class Emit> INLINE void trace(Emit emit) const {
        Index on = ends_on, since = last_switch;
        for (int t = periods.size() - 1; t >= 0; --t) {
            emit(t, on);
            const Index switches = since == t;
            since = where(switches, where(on, periods[t].start.came_from, periods[t].stop.came_from), since);
            on ^= switches;
        }
    }
};

// The level in period t of a trajectory whose `on(t)` is given; -1 while it is off.
template <class On> INLINE int level_of(On on, int t, int T, bool initially_on) {
    auto stays = [&](int other) { return other < 0 ? initially_on : other >= T || on(other); };
    if (!on(t)) return -1;
    return !stays(t - 1) ? 1 : !stays(t + 1) ? 2 : !stays(t - 2) ? 3 : !stays(t + 2) ? 4 : 0;
}
