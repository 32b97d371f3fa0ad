// The ascent of scenarios that share a commitment. All are one job, and a part is some of them.
//
// The shared units' plan needs every scenario's costs, and each scenario's next prices need the
// plan. So a step is half an iteration late: each scenario follows the last plan, moves its prices,
// and adds up its new costs. The finish notes the bound and makes the next plan.
#pragma once
#include "members.hpp"

namespace together {

// The finish adds up all parts, so they are about as many as the scenarios in one.
// Their number does not depend on that of a CPU's threads.
INLINE int part_count(const Arguments& x) {
    int parts = 2;
    while (parts * parts < (crew::ALONE ? 1 : 16) * x.S) parts *= 2;
    return lesser<int64_t>(parts, x.S);
}

// What the parts and the finish leave for each other.
struct Found {
    const int parts;
    const int groups;
    Totals* const totals;       // [parts], and then those of the plan
    const Strands<Reals> cost;  // [parts][groups][T][L]
    const Plan plan;
    Trajectories trajectories;

    FUNCTION Found(const Arguments& x, Arena& arena)
        : parts(part_count(x)), groups(groups_of(WIDTH, x.N)),
          totals(arena.take<Totals>(parts + 1)),
          cost(arena.take_strands<Reals>(parts * groups, x.T * RAMP_LEVELS)),
          plan{arena.take_strands<Reals>(x.S * groups, x.T),
               arena.take_strands<Flags>(groups, x.T)},
          trajectories(x, arena) {}
};

FUNCTION Shape shape(const Arguments& x) {
    const int threads = crew::size_for(x.N);
    return {1, threads, x.count, part_count(x), measured<Found>(threads, x).far_used};
}

INLINE bool plans_again(const Arguments& x, Task task) { return task.step + 1 < x.count; }

// `given` is room for [2][T][P].
FUNCTION void answer(const Arguments& x, Task task, double* given, Arena room) {
    Arena common{task.common, nullptr, crew::size()};
    const Found found(x, common);
    const int64_t iteration = x.first + task.step - 1;
    const int64_t first = x.S * task.part / found.parts;
    Totals weighted{};
    for (int64_t s = first; s < x.S * (task.part + 1) / found.parts; ++s) {
        Arena arena = room;
        Members members(x, s, arena);
        if (task.step > 0) {
            Totals own = members.of_units(0, found.groups, iteration, given, &found.plan);
            if (x.B) own.add(members.stores.all(iteration, given + x.T * x.P));
            if (!crew::leads()) own = {};
            move_prices(x, s, iteration, given, 1 + (x.B > 0), own);
            weighted.add({x.weights(s) * own.value, x.weights(s) * own.magnitude});
            crew::meet();
        }
        for (const int group : crew::share(plans_again(x, task) * found.groups))
            if (any(~is_fast(x, Slot(group))))
                members.units.add_costs(group, found.plan.wanted[s * found.groups + group],
                                        found.cost[task.part * found.groups + group], s == first);
    }
    const Totals totals{crew::sum(weighted.value), crew::sum(weighted.magnitude)};
    if (crew::leads()) found.totals[task.part] = totals;
}

// The shared units' cheapest trajectories, and what they add to the bound.
FUNCTION Totals planned(const Arguments& x, Found& found) {
    Reals value{};
    Reals size{};
    for (const int group : crew::share(found.groups)) {
        const Slot slot(group);
        const Flags is_shared = ~is_fast(x, slot);
        if (!any(is_shared)) continue;
        const Strand<Reals> cost = found.cost[group];
        const int count = x.ramp_limited(0, slot.pack) ? x.T * RAMP_LEVELS : x.T;
        for (int part = 1; part < found.parts; ++part) {
            const Strand<Reals> more = found.cost[part * found.groups + group];
            for (int k = 0; k < count; ++k) cost[k] += more[k];
        }
        const Reals own =
            only(is_shared, cheapest(x, 0, slot, found.trajectories, cost, found.plan.on[group]));
        value += own;
        size += magnitude(own);
    }
    return {crew::sum_lanes(value), crew::sum_lanes(size)};
}

FUNCTION void finish(const Arguments& x, Task task) {
    Arena common{task.common, nullptr, crew::size()};
    Found found(x, common);
    if (task.step > 0) {
        Totals own{};
        for (const int part : crew::share(found.parts + 1)) own.add(found.totals[part]);
        const double bound = own.bound();
        for (const int s : crew::share(x.S)) x.bound(s) = greater(bound, x.bound(s));
    }
    if (!plans_again(x, task)) return;
    const Totals totals = planned(x, found);
    if (crew::leads()) found.totals[found.parts] = totals;
}

}  // namespace together
