// Where one commitment lets each unit be, and which of its ramps can bind there.
#pragma once
#include "reals.hpp"
#include "work.hpp"

// One unit in one period, as launch.py stacks it.
struct UnitData {
    double p_min;
    double span;
    double rise;
    double fall;
    double start_floor;
    double start_ceiling;
    double stop_floor;
    double stop_top;
    double stop_ceiling;
    double base_cost;
    double first_slope;  // of a quadratic cost, at Pmin
    double quadratic;
};

// `Leeway` in cells.py, in MW above Pmin.
struct Range {
    double floor;
    double top;
    double ceiling;
    double rise;
    double fall;
    bool on;
    bool continues;
    bool linked;  // whether a ramp from the period before can bind
};

constexpr double NO_ROOM = 1e-9;  // MW

INLINE const UnitData& data_of(const Arguments& x, int64_t s, int unit, int t) {
    return *reinterpret_cast<const UnitData*>(x.units.at(s, unit, t));
}

// Fills ranges [T], by carrying the limits forward and back along the ramps. A ramp that the unit
// cannot follow is widened until it can; the check then reports it.
FUNCTION void find_ranges(const Arguments& x, int64_t s, int64_t b, int unit, Range* ranges) {
    const int T = x.T;
    const uint8_t* on = &x.on(s, b, 0, unit);
    const int64_t stride = x.N;
    Range before{};
    before.on = x.initially_on(s, unit);
    for (int t = 0; t < T; before = ranges[t++]) {
        Range& now = ranges[t];
        now = Range{};
        if (!on[t * stride]) continue;
        const UnitData& data = data_of(x, s, unit, t);
        now = {0, data.span, data.span, data.rise, data.fall, true, before.on, false};
        if (!now.continues) {
            now.floor = data.start_floor;
            now.ceiling = lesser(now.ceiling, data.start_ceiling);
        }
        if (t + 1 < T && !on[(t + 1) * stride]) {
            now.floor = greater(now.floor, data.stop_floor);
            now.top = lesser(now.top, data.stop_top);
            now.ceiling = lesser(now.ceiling, data.stop_ceiling);
        }
        now.ceiling = clamp(x.enough(s, unit) - data.p_min, 0.0, greater(now.ceiling, 0.0));
        now.top = clamp(now.top, 0.0, now.ceiling);
        now.floor = lesser(now.floor, now.top);
        if (!now.continues) continue;
        now.rise = greater(now.rise, now.floor - before.top);
        now.fall = greater(now.fall, before.floor - now.top);
        now.floor = greater(now.floor, before.floor - now.fall);
        now.top = greater(lesser(now.top, before.top + now.rise), now.floor);
    }
    for (int t = T - 1; t > 0; --t) {
        if (!ranges[t].continues) continue;
        Range& earlier = ranges[t - 1];
        earlier.floor = clamp(ranges[t].floor - ranges[t].rise, earlier.floor, earlier.top);
        earlier.top = clamp(ranges[t].top + ranges[t].fall, earlier.floor, earlier.top);
    }
    before = Range{};
    for (int t = 0; t < T; before = ranges[t++]) {
        Range& now = ranges[t];
        if (!x.holds_reserve(unit) || !x.wants_reserve(s, t)) now.ceiling = now.top;
        if (!now.continues) continue;
        now.ceiling = greater(lesser(now.ceiling, before.top + now.rise), now.top);
        now.linked = now.ceiling - before.floor > now.rise + NO_ROOM ||
                     before.top - now.floor > now.fall + NO_ROOM;
    }
}
