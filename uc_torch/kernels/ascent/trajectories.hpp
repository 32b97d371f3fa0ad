// The cheapest trajectories of a group of units side by side, each under its own rules.
// trajectory/definition.py has the recurrence. Periods are held as float64, like the costs.
#pragma once
#include "reals.hpp"
#include "work.hpp"

enum Barred { NO_RUN = 1, NO_REST = 2, NO_START = 4, NO_STOP = 8 };
enum Rule { COLD_START, STOP_COST, MIN_UP, MIN_DOWN, COLD_REST, INITIALLY_ON };

class Trajectories {
    // The cheapest way so far to some point, and the period of the switch before it; -1 for none.
    struct Best {
        Reals cost = each(INFINITE);
        Reals came_from = each(-1);
        INLINE void or_else(Flags legal, Reals other, Reals from) {
            const Flags better = legal & (other < cost);
            came_from = where(better, from, came_from);
            cost = where(better, other, cost);
        }
        INLINE void unless(Flags barred) { cost = where(barred, each(INFINITE), cost); }
    };
    struct Period {
        Best start;
        Best stop;
        Reals open_run;  // the start's cost, less that of being on before it
    };

    // A number of periods for each lane.
    struct Lag {
        Reals periods;
        int of[WIDTH];
        bool is_common = true;
        INLINE explicit Lag(Reals periods) : periods(periods) {
            for (int lane = 0; lane < WIDTH; ++lane) {
                of[lane] = periods[lane];
                is_common &= of[lane] == of[0];
            }
        }
        // What each lane held that long before t, where that is within the horizon.
        template <class Field>
        INLINE Reals back(int t, Field field) const {
            if (is_common) return field(greater(t - of[0], -1));
            return by_lane<Reals>([&](int lane) { return field(greater(t - of[lane], -1))[lane]; });
        }
    };

    const Arguments& x;
    const int T = x.T;
    const Strand<Period> room;  // [1+T]

public:
    FUNCTION Trajectories(const Arguments& x, Arena& arena)
        : x(x), room(arena.take_own<Period>(T + 1)) {}

    // `cost` is [T][1 + 2 DEPTH]. Fills on [T], and returns the costs, switching included.
    template <int DEPTH>
    FUNCTION Reals solve(int64_t s, Slot slot, Strand<Reals> cost, Strand<Flags> on) {
        constexpr int L = 1 + 2 * DEPTH;
        const int T = this->T;
        const Fields rules = slot.in(x.rules.at(s, slot.pack));
        const Fields first_switch = slot.in(x.first_switch.at(s, slot.pack));
        const Fields warm_start = slot.in(x.warm_start.at(slot.pack));
        const uint8_t* barred = x.barred.at(s, slot.pack) + slot.lane;
        const Flags initially_on = rules[INITIALLY_ON] > 0;
        const Lag long_run(greater(rules[MIN_UP], each(2 * DEPTH)));
        const Lag cold_rest(rules[COLD_REST]);
        const int shortest_run = -highest(-rules[MIN_UP]);
        const int first_warm = x.warm_rests(slot.pack, 0);
        const int last_warm = x.warm_rests(slot.pack, 1);
        const Flags always = ~Flags{};

        const Strand<Period> p = room + 1;
        p[-1] = {Best{}, Best{}, each(INFINITE)};
        Best served;  // the best open run that has lasted its minimum time
        Best cooled;  // the best open rest after which a start is cold
        Best running{where(initially_on, first_switch[T], each(INFINITE))};
        Best resting{where(initially_on, each(INFINITE), first_switch[T])};
        Reals run_from{};  // runs and rests that began before these have met a barred period
        Reals rest_from{};
        Reals prefix{};
        Reals now{};
        for (int t = 0; t < T; ++t, now += 1) {
            Reals opening = -prefix;
            Reals closing = prefix;
            UNROLL(2)
            for (int d = 0; d < DEPTH; ++d) {
                if (t + d < T) opening += cost[(t + d) * L + 1 + 2 * d] - cost[(t + d) * L];
                if (t - d > 0) closing += cost[(t - d - 1) * L + 2 + 2 * d] - cost[(t - d - 1) * L];
            }

            Best stop{where(initially_on, first_switch[t] + closing, each(INFINITE))};
            const Reals begun = now - long_run.periods;
            served.or_else(begun >= run_from,
                           long_run.back(t, [p](int k) -> const Reals& { return p[k].open_run; }),
                           begun);
            stop.or_else(always, served.cost + closing + rules[STOP_COST], served.came_from);
            for (int length = shortest_run; length < 2 * DEPTH && length <= t; ++length) {
                Reals run{};
                for (int age = 0; age < length; ++age)
                    run += cost[(t - length + age) * L + lesser(1 + 2 * age, 2 * (length - age))];
                const Flags legal = (rules[MIN_UP] <= length) & (now - length >= run_from);
                stop.or_else(legal, p[t - length].start.cost + run + rules[STOP_COST],
                             now - length);
            }

            Best start{where(initially_on, each(INFINITE), first_switch[t])};
            const Reals ended = now - cold_rest.periods;
            cooled.or_else(ended >= rest_from,
                           cold_rest.back(t, [p](int k) -> const Reals& { return p[k].stop.cost; }),
                           ended);
            start.or_else(always, cooled.cost + rules[COLD_START], cooled.came_from);
            Reals since = now - first_warm;
            for (int rest = first_warm, last = lesser(last_warm, t); rest <= last;
                 ++rest, since -= 1)
                start.or_else(since >= rest_from, p[t - rest].stop.cost + warm_start[rest], since);

            if (const uint32_t bars = word_of(barred + t * PACK)) {
                const Flags no_run = has_bit(bars, NO_RUN);
                const Flags no_rest = has_bit(bars, NO_REST);
                start.unless(has_bit(bars, NO_START));
                stop.unless(has_bit(bars, NO_STOP));
                served.unless(no_run);
                running.unless(no_run);
                run_from = where(no_run, now + 1, run_from);
                cooled.unless(no_rest);
                resting.unless(no_rest);
                rest_from = where(no_rest, now + 1, rest_from);
            }
            p[t] = {start, stop, start.cost + opening};
            running.or_else(always, p[t].open_run, now);
            resting.or_else(always, stop.cost, now);
            prefix += cost[t * L];
        }

        Flags state = running.cost + prefix < resting.cost;
        Reals since = where(state, running.came_from, resting.came_from);
        for (int t = T - 1; t >= 0; --t) {
            now -= 1;
            on[t] = state;
            const Flags switches = since == now;
            since = where(switches, where(state, p[t].start.came_from, p[t].stop.came_from), since);
            state ^= switches;
        }
        return lesser(running.cost + prefix, resting.cost);
    }
};
