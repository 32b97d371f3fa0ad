// How the units answer prices in the ascent, a group of them at a time.
#pragma once
#include "prices.hpp"
#include "sums.hpp"
#include "trajectories.hpp"

// Periods after a start, and before a stop, with a level of their own.
constexpr int RAMP_DEPTH = 2;
constexpr int RAMP_LEVELS = 1 + 2 * RAMP_DEPTH;
constexpr int FIRST_LEVEL = 1;  // that of a period with a start

// The best output at a price is base + give · (price − linear), plus the width of each step that
// pays. A straight line is one such step. Then follow each segment's start, width and slope.
enum Curve { LOW, HIGH, CONSTANT, LINEAR, QUADRATIC, BASE, GIVE, STRAIGHT_WIDTH, FIRST_SEGMENT };
// These for each level in turn, and then two of the period.
enum Level { FLOOR, TOP, CEILING, RISE, FALL, BARRIER, FLOOR_COST, TOP_COST, LEVEL_FIELDS };
enum Binding { RISES = RAMP_LEVELS * LEVEL_FIELDS, FALLS };

enum Export { EXPORT_LIMIT, SURCHARGE };
enum Counted { HELD, ON, STARTS };  // what a row counts of a unit, beside its output

// `UnitPrices` in compiled/levels.py.
struct Paid {
    Reals energy;
    Reals reserve;
    Reals on{};
    Reals start{};
};

struct Offer {
    Reals power;
    Reals fuel;
};

// What some units add to the bound.
struct Totals {
    static constexpr double ROUNDING = 1e-13;

    double value;
    double magnitude;

    INLINE void add(Totals more) {
        value += more.value;
        magnitude += more.magnitude;
    }
    // From each thread's own totals. They meet here.
    INLINE double bound() const { return crew::sum(value) - ROUNDING * crew::sum(magnitude); }
};

// What the units that share a commitment keep between answering the prices and following the plan.
struct Plan {
    const Strands<Reals> wanted;  // [S][groups][T]
    const Strands<Flags> on;      // [groups][T]
};

INLINE Flags is_fast(const Arguments& x, Slot slot) {
    return slot.in(x.is_fast.at(slot.pack))[0] > 0;
}

// For cost [T][L] of a group of units; L is one unless they are limited by ramps.
INLINE Reals cheapest(const Arguments& x, int64_t s, Slot slot, Trajectories& trajectories,
                      Strand<Reals> cost, Strand<Flags> on) {
    return x.ramp_limited(s, slot.pack) ? trajectories.solve<RAMP_DEPTH>(s, slot, cost, on)
                                        : trajectories.solve<0>(s, slot, cost, on);
}

// From what some assets have given [T][J+W], one period of sums [T][P]. Call it within a phase.
INLINE void hand_over(const Arguments& x, const Sums& given, int t, double* sums) {
    for (int j = 0; j < x.P; ++j)
        sums[t * x.P + j] = j < output_rows(x) ? given.total(t * output_rows(x) + j) : 0;
}

// The room that a crew needs to let units answer the prices of one scenario.
class Answers {
    const Arguments& x;
    const int64_t s;  // the scenario
    const int T = x.T;
    Trajectories trajectories;
    const Strand<Reals> cost;        // [T][L]
    const Strand<Reals> own_wanted;  // [T] the best output, before any level limits it
    const Strand<Flags> on_room;     // [2+T+2]
    const Sums given;                // [T][J+W]
    const Strand<int> limits;        // [J] those that count the group at hand
    int limit_count = 0;
    Slot slot{0};

    INLINE Strand<Flags> on() const { return on_room + RAMP_DEPTH; }
    INLINE Fields curve(int t) const { return slot.in(x.curves.at(s, slot.pack, t)); }
    INLINE Fields levels(int t) const { return slot.in(x.levels.at(x.level_row(s, slot.pack, t))); }
    INLINE Reals bias(int t) const { return slot.in(x.bias.at(s, slot.pack, t))[0]; }

    INLINE Fields on_output() const { return slot.in(x.unit_output.at(slot.pack)); }
    INLINE Fields on_others(int j) const { return slot.in(x.unit_others.at(slot.pack, j)); }

    // Take up a group, and list the limits that count any of its units.
    INLINE void take(int group) {
        slot = Slot(group);
        limit_count = 0;
        for (int j = SYSTEM_ROWS; j < x.J; ++j) {
            const Fields counted = on_others(j);
            limits[limit_count] = j;
            const Reals weight = magnitude(on_output()[j]) + magnitude(counted[HELD]) +
                                 magnitude(counted[ON]) + magnitude(counted[STARTS]);
            limit_count += any(weight > 0);
        }
    }

    INLINE Paid paid(int t) const {
        const double* prices = x.prices.at(s, t);
        Paid total{each(prices[BALANCE] + prices[CAPACITY]),
                   prices[RESERVE] * on_others(RESERVE)[HELD] + prices[CAPACITY]};
        for (int k = 0; k < limit_count; ++k) {
            const int j = limits[k];
            total.energy += prices[j] * on_output()[j];
            total.reserve += prices[j] * on_others(j)[HELD];
            total.on += prices[j] * on_others(j)[ON];
            total.start += prices[j] * on_others(j)[STARTS];
        }
        each_added_row(x, s, t,
                       [&](int j, int form) { total.energy += prices[j] * on_output()[form]; });
        return total;
    }

    INLINE void give(int t, Reals output, Reals held, Flags starts) const {
        const int first = t * output_rows(x);
        given[first + BALANCE] += output;
        given[first + RESERVE] += held * on_others(RESERVE)[HELD];
        given[first + CAPACITY] += output + held;
        for (int k = 0; k < limit_count; ++k) {
            const Fields counted = on_others(limits[k]);
            given[first + limits[k]] += output * on_output()[limits[k]] + held * counted[HELD] +
                                        only(on()[t], counted[ON]) + only(starts, counted[STARTS]);
        }
        if (!(x.W | x.sums_output) || !any(output > 0)) return;
        each_added_row(x, s, t,
                       [&](int j, int form) { given[first + j] += output * on_output()[form]; });
        if (!x.sums_output) return;
        double* so_far = x.generated.at(s, slot.pack, t) + slot.lane;
        store(so_far, load(so_far) + output);
    }

    INLINE int segments_end() const { return FIRST_SEGMENT + 3 * x.segment_count(slot.pack); }

    // The output, from Pmin to `top`, that earns most at a price.
    INLINE Reals best_output(Fields curve, Reals price, Reals top) const {
        const int end = segments_end();
        Reals power = curve[BASE] + curve[GIVE] * (price - curve[LINEAR]) +
                      only(price > curve[LINEAR], curve[STRAIGHT_WIDTH]);
        for (int f = FIRST_SEGMENT; f < end; f += 3)
            power += only(price > curve[f + 2], curve[f + 1]);
        return clamp(power, curve[LOW], top);
    }

    // The same with its cost, and with any overflow of the unit's own line.
    INLINE Offer offer(int t, Reals price, Reals top) const {
        const Fields curve = this->curve(t);
        Reals power = best_output(curve, price, top);
        Reals overflow_cost{};
        if (x.has_export_limits) {
            const Fields line = slot.in(x.export_limits.at(s, slot.pack, t));
            if (any(power > line[EXPORT_LIMIT]))
                power = clamp(line[EXPORT_LIMIT], best_output(curve, price - line[SURCHARGE], top),
                              power);
            overflow_cost = line[SURCHARGE] * greater(power - line[EXPORT_LIMIT], Reals{});
        }
        const int end = segments_end();
        Reals fuel =
            curve[CONSTANT] + power * (curve[LINEAR] + curve[QUADRATIC] * power) + overflow_cost;
        for (int f = FIRST_SEGMENT; f < end; f += 3)
            fuel += curve[f + 2] * clamp(power - curve[f], Reals{}, curve[f + 1]);
        return {power, fuel};
    }

    FUNCTION void price_plain(Strand<Reals> wanted) {
        for (int t = 0; t < T; ++t) {
            const Paid paid = this->paid(t);
            const Reals price = paid.energy - paid.reserve;
            const Reals ceiling = curve(t)[LOW] + levels(t)[CEILING];
            const Offer best = offer(t, price, ceiling);
            wanted[t] = best.power;
            cost[t] = best.fuel + bias(t) - price * best.power - paid.reserve * ceiling - paid.on;
        }
    }

    FUNCTION void follow_plain(Strand<Reals> wanted) {
        for (int t = 0; t < T; ++t) {
            const Reals ceiling = curve(t)[LOW] + levels(t)[CEILING];
            give(t, only(on()[t], wanted[t]), only(on()[t], ceiling - wanted[t]), Flags{});
        }
    }

    // `net_cost` in compiled/levels.py.
    FUNCTION void price_ramped(Strand<Reals> wanted) {
        const Fields up = slot.in(x.up.at(s, slot.pack));
        const Fields down = slot.in(x.down.at(s, slot.pack));
        for (int t = 0; t < T; ++t) {
            const Paid paid = this->paid(t);
            const Reals ceiling_price = greater(paid.reserve - up[t], Reals{});
            const Reals next_up = t + 1 < T ? up[t + 1] : Reals{};
            const Reals next_down = t + 1 < T ? down[t + 1] : Reals{};
            const Reals price = paid.energy - ceiling_price - up[t] + next_up - next_down + down[t];
            const Fields own = curve(t);
            const Offer best = offer(t, price, own[HIGH]);
            wanted[t] = best.power;
            const Reals lift = best.power - own[LOW];
            const Reals fixed = bias(t) - paid.energy * own[LOW] - paid.on;
            const Reals ramp_price = up[t];
            const double* first = levels(t).first;
            UNROLL(5)
            for (int l = 0; l < RAMP_LEVELS; ++l) {
                const Fields level{first + l * LEVEL_FIELDS * PACK};
                const Reals fuel = where(lift < level[FLOOR], level[FLOOR_COST],
                                         where(lift > level[TOP], level[TOP_COST], best.fuel));
                const Reals taken = clamp(lift, level[FLOOR], level[TOP]);
                cost[t * RAMP_LEVELS + l] = fuel + level[BARRIER] + fixed - price * taken -
                                            ceiling_price * level[CEILING] -
                                            ramp_price * level[RISE] - next_down * level[FALL];
            }
            cost[t * RAMP_LEVELS + FIRST_LEVEL] -= paid.start;
        }
    }

    // Fills `cost` and wanted [T].
    INLINE void price(Strand<Reals> wanted) {
        x.ramp_limited(s, slot.pack) ? price_ramped(wanted) : price_plain(wanted);
    }

    // Add up the answers of ramped units, and move the prices of their ramps.
    FUNCTION void follow_ramps(Strand<Reals> wanted, const double* step_size) {
        const Strand<Flags> on = this->on();
        on[-1] = on[-2] = slot.in(x.rules.at(s, slot.pack))[INITIALLY_ON] > 0;
        on[T] = on[T + 1] = ~Flags{};
        double* up = x.up.at(s, slot.pack) + slot.lane;
        double* down = x.down.at(s, slot.pack) + slot.lane;
        const Reals per_span =
            x.ramp_rate / greater(slot.in(x.ramp_span.at(s, slot.pack))[0], each(1e-9));
        Reals before{};
        Reals lowest{};
        for (int t = 0; t < T; ++t) {
            const Fields limits = levels(t);
            auto limit = [&](Level which) {
                auto field = [&](int l) { return limits[l * LEVEL_FIELDS + which]; };
                const Reals inner =
                    where(on[t - 2], where(on[t + 2], field(0), field(4)), field(3));
                return only(on[t], where(on[t - 1], where(on[t + 1], inner, field(2)), field(1)));
            };
            const Reals now = clamp(wanted[t] - curve(t)[LOW], limit(FLOOR), limit(TOP));
            const Reals reachable = before + limit(RISE);
            const Flags rises = limits[RISES] > 0;
            const Reals up_price = load(up + t * PACK);
            const Reals earning = paid(t).reserve - up_price;
            Reals ceiling = limit(CEILING);
            ceiling = where(earning < 0, now,
                            where(rises & (earning == 0), clamp(reachable, now, ceiling), ceiling));
            const Reals size = step_size[t] * per_span;
            store(up + t * PACK,
                  only(rises, greater(up_price + size * (ceiling - reachable), Reals{})));
            store(down + t * PACK,
                  only(limits[FALLS] > 0,
                       greater(load(down + t * PACK) + size * (lowest - now), Reals{})));
            give(t, now + only(on[t], curve(t)[LOW]), ceiling - now, on[t] & ~on[t - 1]);
            before = now;
            lowest = now - limit(FALL);
        }
    }

    FUNCTION void keep_sample(int64_t iteration) const {
        const int place = iteration / int64_t(x.sample_stride) % x.M;
        for (int k = place; k < (iteration ? place + 1 : x.M); ++k) {
            for (int lane = 0; lane < WIDTH && slot.first_unit() + lane < x.N; ++lane) {
                uint8_t* bits = x.samples.at(s, k, x.order(slot.first_unit() + lane));
                for (int t = 0; t < T; ++t) bits[t] = on()[t][lane] & 1;
            }
        }
    }

public:
    FUNCTION Answers(const Arguments& x, int64_t s, Arena& arena)
        : x(x), s(s), trajectories(x, arena), cost(arena.take_own<Reals>(T * RAMP_LEVELS)),
          own_wanted(arena.take_own<Reals>(T)), on_room(arena.take_own<Flags>(T + 2 * RAMP_DEPTH)),
          given(T * output_rows(x), arena), limits(arena.take_own<int>(x.J)) {}

    // Add a group's weighted costs to sums [T][L], or begin the sums with them.
    FUNCTION void add_costs(int group, Strand<Reals> wanted, Strand<Reals> sums, bool begins) {
        take(group);
        price(wanted);
        const double weight = x.weights(s);
        const int count = x.ramp_limited(s, slot.pack) ? T * RAMP_LEVELS : T;
        for (int k = 0; k < count; ++k) sums[k] = (begins ? Reals{} : sums[k]) + weight * cost[k];
    }

    // So many groups answer, from the `first`. What they give to each row goes to `sums` [T][P].
    // Given a plan, the units that share it follow that, and add nothing to the totals.
    FUNCTION Totals of(int first, int count, int64_t iteration, const double* step_size,
                       double* sums, const Plan* plan = nullptr) {
        given.clear();
        // Any other sample would be overwritten by the next.
        const bool is_sampled = iteration == 0 || (iteration + 1) % int64_t(x.sample_stride) == 0 ||
                                is_last(x, iteration);
        Reals value{};
        Reals size{};
        for (const int group : crew::share(count)) {
            take(first + group);
            const Flags is_free = plan ? is_fast(x, slot) : ~Flags{};
            const Strand<Reals> wanted = plan ? plan->wanted[s * count + group] : own_wanted;
            Reals own{};
            if (any(is_free)) {
                price(wanted);
                own = only(is_free, cheapest(x, s, slot, trajectories, cost, on()));
            }
            for (int t = 0; plan && any(~is_free) && t < T; ++t)
                on()[t] = (is_free & on()[t]) | (~is_free & plan->on[group][t]);
            x.ramp_limited(s, slot.pack) ? follow_ramps(wanted, step_size) : follow_plain(wanted);
            value += own;
            size += magnitude(own);
            if (is_sampled) keep_sample(iteration);
        }
        crew::each(T, [&](int t) { hand_over(x, given, t, sums); });
        return {crew::sum_lanes(value), crew::sum_lanes(size)};
    }
};
