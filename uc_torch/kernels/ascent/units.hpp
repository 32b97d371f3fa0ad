// How units answer prices in the ascent.
#pragma once
#include "trajectory/trajectory.hpp"

struct Level {
    double floor;
    double top;
    double ceiling;
    double rise;
    double fall;
    double barrier;
    double floor_cost;
    double top_cost;
};

struct Offer {
    double power;
    double fuel;
};

// One unit's convex curve in one period.
struct Curve {
    double low;
    double high;
    double constant;
    double linear;
    double quadratic;

    INLINE Offer smooth_offer(double price, double reciprocal, double top) const {
        const double wanted = quadratic > 0    ? (price - linear) * reciprocal
                              : price > linear ? top
                                               : low;
        const double power = clamp(wanted, low, top);
        return {power, constant + power * (linear + quadratic * power)};
    }
};

// One unit's curves in all periods of one scenario.
class Curves {
    const Curve* const curves;
    const double* const start;
    const double* const width;
    const double* const slopes;
    const int64_t curve_stride;
    const int64_t slope_stride;
    int segments = 0;
    double reciprocal;  // 1 / (2 quadratic), where that is the same in all periods

public:
    INLINE Curves(const Arguments& x, int64_t s, int unit)
        : curves(reinterpret_cast<const Curve*>(x.curve.at(s, unit))),
          start(x.segment_start.at(unit)), width(x.segment_width.at(unit)),
          slopes(x.segment_slope.at(s, unit)), curve_stride(x.curve.stride[2] > 0),
          slope_stride(x.segment_slope.stride[2]),
          reciprocal(0.5 / greater(curves->quadratic, 1e-300)) {
        while (segments < x.G && width[segments] > 0) ++segments;
    }

    INLINE const Curve& operator[](int t) const { return curves[t * curve_stride]; }

    // The output, from Pmin to `top`, that earns most at a price.
    INLINE Offer offer(int t, double price, double top) const {
        const Curve& curve = (*this)[t];
        if (segments == 0) {
            const double own = curve_stride ? 0.5 / greater(curve.quadratic, 1e-300) : reciprocal;
            return curve.smooth_offer(price, own, top);
        }
        const double* slope = slopes + t * slope_stride;
        Offer offer{start[0], curve.constant};
        for (int g = 0; g < segments; ++g) {
            const double wanted = (price > slope[g] ? top : curve.low) - start[g];
            if (wanted <= 0) break;
            const double used = lesser(wanted, width[g]);
            offer.power += used;
            offer.fuel += used * slope[g];
        }
        return offer;
    }
};

// What a group of units adds to the bound and to each row.
struct Totals {
    double value;
    double magnitude;
};

// The room that one thread needs to let units answer the prices of one scenario.
class Answers {
    const Arguments& x;
    const int T;
    Trajectory<double, int64_t> trajectory;
    double* const cost;  // [T][L]
    double* const lift;  // [T][L]
    uint8_t* const on;   // [T]
    double* const
        energy_price;  // [T] these four are shared by neighbours with the same coefficients
    double* const reserve_price;
    double* const output;
    double* const held;

    template <int DEPTH>
    FUNCTION double choose(int64_t s, int unit) {
        const double value = trajectory.solve<DEPTH>(Rules<double>(x, s, unit), cost);
        uint8_t* bits = on;
        trajectory.trace([bits](int t, int64_t running) { bits[t] = running; });
        return value;
    }

    FUNCTION const Level* levels_of(int64_t s, int unit) const {
        return reinterpret_cast<const Level*>(x.levels.at(s, unit));
    }

    FUNCTION double answer_plain(int64_t s, int unit) {
        const Curves curves(x, s, unit);
        const Level* levels = levels_of(s, unit);
        const int64_t L = x.L;
        for (int t = 0; t < T; ++t) {
            const double price = energy_price[t] - reserve_price[t];
            const double ceiling = curves[t].low + levels[t * L].ceiling;
            const Offer offer = curves.offer(t, price, ceiling);
            lift[t] = offer.power;
            cost[t] = offer.fuel - price * offer.power - reserve_price[t] * ceiling;
        }
        const double value = choose<0>(s, unit);
        for (int t = 0; t < T; ++t) {
            output[t] += on[t] * lift[t];
            held[t] += on[t] * (curves[t].low + levels[t * L].ceiling - lift[t]);
        }
        return value;
    }

    // `net_cost` in tensors/levels.py.
    FUNCTION double answer_ramped(int64_t s, int unit) {
        const Curves curves(x, s, unit);
        const Level* levels = levels_of(s, unit);
        const double* up = x.up.at(s, unit);
        const double* down = x.down.at(s, unit);
        for (int t = 0; t < T; ++t) {
            const double ceiling_price = greater(reserve_price[t] - up[t], 0.0);
            const double next_up = t + 1 < T ? up[t + 1] : 0;
            const double next_down = t + 1 < T ? down[t + 1] : 0;
            const double price =
                energy_price[t] - ceiling_price - up[t] + next_up - next_down + down[t];
            const Offer offer = curves.offer(t, price, curves[t].high);
            const double wanted = offer.power - curves[t].low;
            const double at_minimum = energy_price[t] * curves[t].low;
            for (int l = t * RAMP_LEVELS; l < (t + 1) * RAMP_LEVELS; ++l) {
                const Level& level = levels[l];
                double fuel = wanted > level.top ? level.top_cost : offer.fuel;
                if (wanted < level.floor) fuel = level.floor_cost;
                lift[l] = clamp(wanted, level.floor, level.top);
                cost[l] = fuel + level.barrier - at_minimum - price * lift[l] -
                          ceiling_price * level.ceiling - up[t] * level.rise -
                          next_down * level.fall;
            }
        }
        return choose<RAMP_DEPTH>(s, unit);
    }

    // Add up a ramped unit's answer, and move the prices of its ramps.
    FUNCTION void follow_ramps(int64_t s, int unit, const double* step_size) {
        const Curves curves(x, s, unit);
        const Level* levels = levels_of(s, unit);
        double* up = x.up.at(s, unit);
        double* down = x.down.at(s, unit);
        const uint8_t* rises = x.rises.at(s, unit);
        const uint8_t* falls = x.falls.at(s, unit);
        const bool initially_on = x.initially_on(unit);
        const double per_span = x.ramp_rate / greater(x.ramp_span(s, unit), 1e-9);
        double before = 0;
        double lowest = 0;
        for (int t = 0; t < T; ++t) {
            const int l = level_of([&](int other) { return on[other]; }, t, T, initially_on);
            const Level level = l < 0 ? Level{} : levels[t * RAMP_LEVELS + l];
            const double now = l < 0 ? 0 : lift[t * RAMP_LEVELS + l];
            const double reachable = before + level.rise;
            const double earning = reserve_price[t] - up[t];
            double ceiling = earning < 0 ? now : level.ceiling;
            if (earning == 0 && rises[t]) ceiling = clamp(reachable, now, level.ceiling);
            const double size = step_size[t] * per_span;
            if (rises[t]) up[t] = greater(up[t] + size * (ceiling - reachable), 0.0);
            if (falls[t]) down[t] = greater(down[t] + size * (lowest - now), 0.0);
            output[t] += now + on[t] * curves[t].low;
            held[t] += ceiling - now;
            before = now;
            lowest = now - level.fall;
        }
    }

    FUNCTION bool same_coefficients(int unit, int other) const {
        for (int j = 0; j < x.J; ++j)
            if (x.on_output(unit, j) != x.on_output(other, j) ||
                x.on_reserve(unit, j) != x.on_reserve(other, j))
                return false;
        return true;
    }

    FUNCTION void take_prices(int64_t s, int unit) {
        for (int t = 0; t < T; ++t) {
            const double* prices = x.prices.at(s, t);
            energy_price[t] = reserve_price[t] = output[t] = held[t] = 0;
            for (int j = 0; j < x.J; ++j) {
                energy_price[t] += prices[j] * x.on_output(unit, j);
                reserve_price[t] += prices[j] * x.on_reserve(unit, j);
            }
        }
    }

    FUNCTION void give_to_rows(int unit, double* given) const {
        for (int t = 0; t < T; ++t)
            for (int j = 0; j < x.J; ++j)
                given[t * x.J + j] +=
                    output[t] * x.on_output(unit, j) + held[t] * x.on_reserve(unit, j);
    }

public:
    FUNCTION Answers(const Arguments& x, Arena& arena)
        : x(x), T(x.T), trajectory(T, arena), cost(arena.take<double>(T * x.L)),
          lift(arena.take<double>(T * x.L)), on(arena.take<uint8_t>(T)),
          energy_price(arena.take<double>(T)), reserve_price(arena.take<double>(T)),
          output(arena.take<double>(T)), held(arena.take<double>(T)) {}

    // Units `first` to `last` - 1 answer. What they give to each row goes to `given` [T][J].
    FUNCTION Totals of(int64_t s, int first, int last, int64_t iteration, const double* step_size,
                       double* given) {
        Totals totals{};
        fill(given, T * x.J, 0.0);
        const int slot = iteration / int64_t(x.sample_stride) % x.M;
        const int end_slot = iteration ? slot + 1 : x.M;
        bool begins = true;
        for (int unit = first; unit < last; ++unit) {
            if (begins) take_prices(s, unit);
            const bool ramped = x.ramp_limited(s, unit);
            const double value = ramped ? answer_ramped(s, unit) : answer_plain(s, unit);
            if (ramped) follow_ramps(s, unit, step_size);
            totals.value += value;
            totals.magnitude += __builtin_fabs(value);
            for (int k = slot; k < end_slot; ++k) copy_bytes(on, T, x.samples.at(s, k, unit));
            begins = unit + 1 == last || !same_coefficients(unit, unit + 1);
            if (begins) give_to_rows(unit, given);
        }
        return totals;
    }
};
