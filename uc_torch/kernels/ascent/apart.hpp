// The ascent of scenarios that each have their own commitment.
// A job is one scenario, and a part is some of its units, or its stores.
#pragma once
#include "members.hpp"

namespace apart {

// They are summed together, whatever the number of jobs or of a CPU's threads.
constexpr int UNITS_A_PART = crew::ALONE ? 32 : 128;

INLINE int unit_parts(const Arguments& x) { return groups_of(UNITS_A_PART, x.N); }
INLINE int part_count(const Arguments& x) { return unit_parts(x) + (x.B > 0); }

// What the parts of a step have found.
struct Found {
    const int parts;
    const int64_t plane;
    Totals* const totals;  // [parts]
    double* const given;   // [parts][T][P]

    FUNCTION Found(const Arguments& x, Arena& arena)
        : parts(part_count(x)), plane(x.T * x.P), totals(arena.take<Totals>(parts)),
          given(arena.take<double>(parts * plane)) {}
};

FUNCTION Shape shape(const Arguments& x) {
    return {x.S, crew::size_for(lesser<int64_t>(UNITS_A_PART, x.N)), x.count, part_count(x),
            measured<Found>(1, x).far_used};
}

FUNCTION void answer(const Arguments& x, Task task, Arena arena) {
    Arena common{task.common};
    const Found found(x, common);
    Members members(x, task.job, arena);
    const int64_t iteration = x.first + task.step;
    double* given = found.given + task.part * found.plane;
    const int first = task.part * UNITS_A_PART;
    const int groups = groups_of(WIDTH, lesser<int>(UNITS_A_PART, x.N - first));
    const Totals totals = task.part == unit_parts(x)
                              ? members.stores.all(iteration, given)
                              : members.of_units(first / WIDTH, groups, iteration, given);
    if (crew::leads()) found.totals[task.part] = totals;
}

// Note the bound, and move the prices.
FUNCTION void finish(const Arguments& x, Task task) {
    Arena common{task.common};
    const Found found(x, common);
    const int64_t s = task.job;
    Totals own{};
    for (const int part : crew::share(found.parts)) own.add(found.totals[part]);
    move_prices(x, s, x.first + task.step, found.given, found.parts, own);
    const double bound = own.bound();
    if (crew::leads()) x.bound(s) = greater(bound, x.bound(s));
}

}  // namespace apart
