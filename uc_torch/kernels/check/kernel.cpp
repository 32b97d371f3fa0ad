// The check of the units, as definition.py states it. Units fill the vector lanes.
// A job is one schedule, and a crew shares its units.
#include "sums.hpp"
#include "work.hpp"

namespace {

enum Row { BALANCE, RESERVE, CAPACITY, SYSTEM_ROWS };
// Then each segment's start, width and slope.
enum Limit { P_MIN, SPAN, OUT, MUST_RUN, MUST_REST, CONSTANT, LINEAR, QUADRATIC, FIRST_SEGMENT };
enum Ramp {
    RISE,
    FALL,
    START_FLOOR,
    START_CEILING,
    STOP_FLOOR,
    STOP_FALL,
    STOP_TOP,
    STOP_CEILING,
    FIRST_STOP_MISS
};
// Then each tier's lag and cost.
enum Switching { INITIALLY_ON, INITIAL_PERIODS, MIN_UP, MIN_DOWN, SHUTDOWN_COST, FIRST_TIER };

// What a group carries from one period to the next.
struct Past {
    Flags on;
    Flags running;
    Reals age;
    Reals lift;
};

class Check {
    const Arguments& x;
    const int64_t s;  // the scenario
    const int64_t b;  // its schedule
    const int V = groups_of(WIDTH, x.N);
    const int J = x.J;
    const double tolerance = x.tolerance;
    Past* const past;           // [V]
    const Strand<Reals> given;  // [J]
    Reals cost{};
    Reals misses{};

    // NaN stays, and so counts as a violation.
    INLINE Reals beyond(Reals miss) const { return only(~(miss <= tolerance), miss); }

    INLINE Fields switching(int v) const { return Slot(v).in(x.switching.at(s, Slot(v).pack)); }

    INLINE void check_switch(int v, Flags on) {
        Past& before = past[v];
        const Flags switches = on ^ before.on;
        if (any(switches)) {
            const Fields rules = switching(v);
            Reals start = rules[FIRST_TIER + 1];
            for (int f = FIRST_TIER + 2; f < x.W; f += 2)
                start = where(before.age >= rules[f], rules[f + 1], start);
            cost += only(switches, where(on, start, rules[SHUTDOWN_COST]));
            const Reals owed = where(before.on, rules[MIN_UP], rules[MIN_DOWN]) - before.age;
            misses += only(switches, greater(owed, Reals{}));
        }
        before.age = only(~switches, before.age) + 1;
        before.on = on;
    }

    // Narrows the floor and the ceiling, and counts the ways down that are too steep.
    INLINE void check_ramps(int v, int t, Flags running, Reals lift, Reals& floor, Reals& ceiling) {
        const Slot slot(v);
        const Fields ramps = slot.in(x.ramps.at(s, t, slot.pack));
        Past& before = past[v];
        Flags stops{};
        if (t + 1 < x.T) {
            const Flags next = flags_of(x.on.at(s, b, t + 1) + v * WIDTH, x.N - v * WIDTH);
            stops = running & ~(next & (slot.in(x.limits.at(s, t + 1, slot.pack))[OUT] == 0));
        }
        const Flags continues = running & before.running;
        floor =
            greater(only(running & ~continues, ramps[START_FLOOR]), only(stops, ramps[STOP_FLOOR]));
        ceiling =
            lesser(ceiling, where(continues, before.lift + ramps[RISE], ramps[START_CEILING]));
        ceiling = where(stops, lesser(ceiling, ramps[STOP_CEILING]), ceiling);
        misses += only(continues, beyond(before.lift - lift - ramps[FALL]));
        misses += only(stops, beyond(lift - ramps[STOP_FALL]));
        if (t == 0) misses += only(~running, beyond(ramps[FIRST_STOP_MISS]));
        before.running = running;
        before.lift = lift;
    }

    INLINE void check_units(int t) {
        const uint8_t* bits = x.on.at(s, b, t);
        const double* outputs = x.power.at(s, b, t);
        const int F = x.F;
        const double* data = x.limits.at(s, t);
        Reals output{};
        Reals reserve{};
        Reals headroom{};
        for (const int v : crew::share(V)) {
            const Slot slot(v);
            const Fields limits = slot.in(data + int64_t(slot.pack) * F * PACK);
            const Flags on = flags_of(bits + v * WIDTH, x.N - v * WIDTH);
            const Reals power = load(outputs + v * WIDTH, x.N - v * WIDTH);
            const Flags running = on & (limits[OUT] == 0);
            check_switch(v, on);

            Reals fuel = limits[CONSTANT] + power * (limits[LINEAR] + limits[QUADRATIC] * power);
            for (int f = FIRST_SEGMENT; f < F; f += 3)
                fuel += limits[f + 2] * clamp(power - limits[f], Reals{}, limits[f + 1]);
            cost += only(running, fuel);

            const Reals lift = only(running, power - limits[P_MIN]);
            Reals floor{};
            Reals ceiling = limits[SPAN];
            if (x.has_ramps) check_ramps(v, t, running, lift, floor, ceiling);
            const Reals outside = beyond(lift - ceiling) + beyond(floor - lift);
            misses += where(running, outside, beyond(magnitude(power))) +
                      where(on, limits[MUST_REST], limits[MUST_RUN]);

            const Reals held = only(running, greater(ceiling - lift, Reals{}));
            const Fields coefficients = slot.in(x.coefficients.at(slot.pack));
            output += power;
            headroom += held;
            reserve += held * coefficients[2 * RESERVE + 1];
            for (int j = SYSTEM_ROWS; j < J; ++j)
                given[j] += power * coefficients[2 * j] + held * coefficients[2 * j + 1];
        }
        given[BALANCE] = output;
        given[RESERVE] = reserve;
        given[CAPACITY] = output + headroom;
    }

public:
    FUNCTION Check(const Arguments& x, Task task, Arena& arena)
        : x(x), s(task.job / x.B), b(task.job % x.B), past(arena.take_near<Past>(V)),
          given(arena.take_own<Reals>(J)) {}

    FUNCTION void run() {
        for (const int v : crew::share(V)) {
            const Fields rules = switching(v);
            past[v] = {rules[INITIALLY_ON] > 0, rules[INITIALLY_ON] > 0, rules[INITIAL_PERIODS],
                       Reals{}};
        }
        for (int t = 0; t < x.T; ++t) {
            fill(given, J, Reals{});
            check_units(t);
            for (int j = 0; j < J; ++j) {
                const double total = crew::sum_lanes(given[j]);
                if (crew::leads()) x.given(s, b, t, j) = total;
            }
        }
        const double unit_cost = crew::sum_lanes(cost);
        const double unit_misses = crew::sum_lanes(misses);
        if (!crew::leads()) return;
        x.cost(s, b) = unit_cost;
        x.violation(s, b) = unit_misses;
    }
};

struct Kernel : InOnePiece {
    using Part = Check;
    static FUNCTION Shape shape(const Arguments& x) {
        Shape shape{x.S * x.B, crew::size_for(x.N)};
        shape.lot = lot_of(x.T * x.N);
        return shape;
    }
};

}  // namespace

#include "entry.hpp"
