// One unit's cheapest trajectory for each particle of a team.
// trajectory/definition.py has the recurrence.
#pragma once
#include "floats.hpp"
#include "work.hpp"

enum Barred { NO_RUN = 1, NO_REST = 2, NO_START = 4, NO_STOP = 8 };
// Periods after a start, and before a stop, with a level of their own.
constexpr int RAMP_DEPTH = 2;
constexpr int RAMP_LEVELS = 1 + 2 * RAMP_DEPTH;

// One unit's `Rules` in one scenario.
template <class Real>
struct Rules {
    const Real* first_switch;  // [T+1]
    const Real* warm_start;    // [W]
    const uint8_t* barred;     // [T]
    Real cold_start;
    Real stop;
    int min_up;
    int min_down;
    int cold_rest;
    bool initially_on;

    INLINE Rules(const Arguments& x, int64_t scenario, int64_t unit)
        : first_switch(x.first_switch.at(scenario, unit)),
          warm_start(x.warm_start.at(scenario, unit)), barred(x.barred.at(scenario, unit)),
          cold_start(x.cold_start(scenario, unit)), stop(x.stop_cost(scenario, unit)),
          min_up(x.min_up(unit)), min_down(x.min_down(unit)), cold_rest(x.cold_rest(unit)),
          initially_on(x.initially_on(scenario, unit)) {}
};

template <class Value, class Index>
class Trajectory {
    // The cheapest way so far to some point, and the period of the switch before it; -1 for none.
    struct Best {
        Value cost;
        Index came_from;
        INLINE void or_else(Value other, Index from) {
            came_from = where(other < cost, from, came_from);
            cost = lesser(other, cost);
        }
    };
    struct Period {
        Best start;
        Best stop;
        Value open_run;  // the start's cost, less that of being on before it
    };
    template <class Number>
    static INLINE Value value(Number x) {
        return x - Value{};
    }
    static INLINE Index index(int t) { return t - Index{}; }

    const int T;
    const Strand<Period> periods;
    Index ends_on;
    Index last_switch;

public:
    FUNCTION Trajectory(int T, Arena& arena) : T(T), periods(arena.take_own<Period>(T)) {}

    // `cost` is [T][1 + 2 DEPTH]. Returns the cost of the best trajectory, switching included.
    template <int DEPTH, class Real>
    FUNCTION Value solve(const Rules<Real> rules, Strand<Value> cost) {
        constexpr int L = 1 + 2 * DEPTH;
        const int T = this->T;
        const int long_run = greater(rules.min_up, 2 * DEPTH);
        const Best nothing{value(Real(INF)), index(-1)};
        Best served = nothing;  // the best open run that has lasted its minimum time
        Best cooled = nothing;  // the best open rest after which a start is cold
        Best on = nothing;      // the best open run
        Best off = nothing;
        (rules.initially_on ? on : off).cost = value(rules.first_switch[T]);
        int run_from = 0;  // runs and rests that began before these have met a barred period
        int rest_from = 0;
        const Strand<Period> p = periods;
        Value prefix{};
        for (int t = 0; t < T; ++t) {
            Value opening = -prefix;
            Value closing = prefix;
            UNROLL(2)
            for (int d = 0; d < DEPTH; ++d) {
                if (t + d < T) opening += cost[(t + d) * L + 1 + 2 * d] - cost[(t + d) * L];
                if (t - d > 0) closing += cost[(t - d - 1) * L + 2 + 2 * d] - cost[(t - d - 1) * L];
            }

            Best stop = nothing;
            if (rules.initially_on) stop.cost = rules.first_switch[t] + closing;
            if (t - long_run >= run_from) {
                served.or_else(p[t - long_run].open_run, index(t - long_run));
                stop.or_else(served.cost + closing + rules.stop, served.came_from);
            }
            for (int length = rules.min_up; length < 2 * DEPTH && t - length >= run_from;
                 ++length) {
                Value run{};
                for (int age = 0; age < length; ++age) {
                    const int level = lesser(1 + 2 * age, 2 * (length - age));
                    run += cost[(t - length + age) * L + level];
                }
                stop.or_else(p[t - length].start.cost + run + rules.stop, index(t - length));
            }

            Best start = nothing;
            if (!rules.initially_on) start.cost = value(rules.first_switch[t]);
            if (t - rules.cold_rest >= rest_from) {
                cooled.or_else(p[t - rules.cold_rest].stop.cost, index(t - rules.cold_rest));
                start.or_else(cooled.cost + rules.cold_start, cooled.came_from);
            }
            const int warm_end = lesser(rules.cold_rest, t + 1 - rest_from);
            for (int rest = rules.min_down; rest < warm_end; ++rest) {
                const Real warm_start = rules.warm_start[rest - rules.min_down];
                start.or_else(p[t - rest].stop.cost + warm_start, index(t - rest));
            }

            if (const int barred = rules.barred[t]) {
                if (barred & NO_START) start = nothing;
                if (barred & NO_STOP) stop = nothing;
                if (barred & NO_RUN) {
                    served = on = nothing;
                    run_from = t + 1;
                }
                if (barred & NO_REST) {
                    cooled = off = nothing;
                    rest_from = t + 1;
                }
            }
            p[t] = {start, stop, start.cost + opening};
            on.or_else(p[t].open_run, index(t));
            off.or_else(stop.cost, index(t));
            prefix += cost[t * L];
        }
        ends_on = on.cost + prefix < off.cost;
        last_switch = where(ends_on, on.came_from, off.came_from);
        return lesser(on.cost + prefix, off.cost);
    }

    // Calls `emit(t, on)` for the trajectory of the last `solve`, from the last period to the
    // first.
    template <class Emit>
    INLINE void trace(Emit emit) const {
        Index on = ends_on;
        Index since = last_switch;
        const Strand<Period> p = periods;
        for (int t = T - 1; t >= 0; --t) {
            emit(t, on);
            const Index switches = since == t;
            since = where(switches, where(on, p[t].start.came_from, p[t].stop.came_from), since);
            on ^= switches;
        }
    }
};

// The level in period t of a trajectory whose `on(t)` is given; -1 while it is off.
template <class On>
INLINE int level_of(On on, int t, int T, bool initially_on) {
    auto stays = [&](int other) { return other < 0 ? initially_on : other >= T || on(other); };
    if (!on(t)) return -1;
    if (!stays(t - 1)) return 1;
    if (!stays(t + 1)) return 2;
    if (!stays(t - 2)) return 3;
    return stays(t + 2) ? 0 : 4;
}
