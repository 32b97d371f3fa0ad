// What the schedules of a team cost and miss. A team is the particles that fill the lanes.
#pragma once
#include "floats.hpp"
#include "work.hpp"

struct Position {
    Floats power;
    Ints on;
};
struct Velocity {
    Floats power;
    Floats bit;
};
struct Score {
    Floats cost;
    Floats miss;
    INLINE Floats fitness(float weight) const { return cost + weight * miss; }
};
struct Unit {
    float low;
    float high;
    float constant;
    float linear;
    float quadratic;
    float shutdown_cost;
    float first_tier;
    float last_tier;
    int min_up;
    int min_down;
    int last_lag;
    int initially_on;
    int initial_periods;
};
struct Spell {
    Ints on;
    Ints age;
};

FUNCTION int bounded(int64_t periods) { return lesser<int64_t>(periods, 1 << 30); }

class Fitness {
protected:
    const Arguments& x;
    const int64_t s;  // the scenario
    const int64_t r;  // the run
    const int T = x.T;
    const int N = x.N;
    const float* const demand = x.demand.at(s);
    const float* const capacity_needed = x.capacity_needed.at(s);
    Unit* const units;           // [N]
    const Strand<Spell> spells;  // [N]

    FUNCTION Fitness(const Arguments& x, Task task, Arena& arena)
        : x(x), s(task.job / x.R), r(task.job % x.R), units(arena.take_near<Unit>(N)),
          spells(arena.take_own<Spell>(N)) {}

    FUNCTION void read_units() {
        const int last = x.J - 1;
        crew::each(N, [&](int i) {
            units[i] = {x.p_min(i),
                        x.p_max(i),
                        x.constant(i),
                        x.linear(i),
                        x.quadratic(i),
                        x.shutdown_cost(i),
                        x.tier_cost(0, i),
                        x.tier_cost(last, i),
                        bounded(x.min_up(i)),
                        bounded(x.min_down(i)),
                        bounded(x.tier_lag(last, i)),
                        -x.initially_on(s, r, i),
                        bounded(x.initial_periods(s, r, i))};
        });
    }

    // One copy for all callers, so that a schedule always scores the same to the last bit.
    NEVER_INLINE Score evaluate(Strand<Position> p, bool force) {
        const Unit* unit = units;
        const Strand<Spell> spell = spells;
        const int N = this->N;
        const int tiers = x.J;
        const int segments = x.G;
        for (int i = 0; i < N; ++i)
            spell[i] = {all(unit[i].initially_on), all(unit[i].initial_periods)};
        Score total{};
        for (int t = 0; t < T; ++t, p += N) {
            Floats cost{};
            Floats output{};
            Floats capacity{};
            for (int i = 0; i < N; ++i) {
                const Unit& u = unit[i];
                const auto [was_on, age] = spell[i];
                if (force)
                    p[i].on =
                        where(age < where(was_on, all(u.min_up), all(u.min_down)), was_on, p[i].on);
                const auto [power, on] = p[i];
                Floats fuel = u.constant + power * (u.linear + u.quadratic * power);
                Floats start = all(u.first_tier);
                for (int g = 0; g < segments; ++g)
                    fuel +=
                        x.slope(i, g) * clamp(power - x.start(i, g), Floats{}, all(x.width(i, g)));
                for (int j = 1; j < tiers - 1; ++j)
                    start = where(age < bounded(x.tier_lag(j, i)), start, all(x.tier_cost(j, i)));
                start = where(age < u.last_lag, start, all(u.last_tier));
                const Ints switches = on ^ was_on;
                cost += only(on, fuel) + only(switches, where(on, start, all(u.shutdown_cost)));
                output += only(on, power);
                capacity += only(on, all(u.high));
                spell[i] = {on, (age & ~switches) + 1};
            }
            Floats lacking = greater(demand[t] - output, Floats{});
            Floats thin = greater(capacity_needed[t] - capacity, Floats{});
            total.cost += cost;
            total.miss += lacking * lacking + thin * thin;
        }
        return total;
    }
};
