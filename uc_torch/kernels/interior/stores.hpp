// The stores' part in a Newton step. Stores fill the lanes.
//
// In each period a store has three flows and a level, tied by one equation, whose dual is the value
// of its energy. With the flows eliminated, the levels are a row of springs like a unit's outputs:
//
//     level step − keep · step before = rest + give · value step
//
// A cyclic store holds both ends of that row, and then moves them together.
#pragma once
#include "bounds.hpp"
#include "limits.hpp"
#include "tail.hpp"

enum StorePart { CHARGE, DISCHARGE, SPILL, LEVEL, STORE_PARTS };
constexpr double HAIR =
    10 * NO_ROOM;               // MWh, by which a level's limits are eased to leave an interior
constexpr double HELD = 1e100;  // the stiffness of an end that is held

// One store in one period, as launch.py stacks it.
struct StoreData {
    double room[LEVEL];
    double gain[LEVEL];
    double cost[STORE_PARTS];
    double keep;
    double inflow;
    double floor;
    double top;
};

struct StoreCell {
    Segment parts[STORE_PARTS];  // the level counts from a hair under its floor
    Reals gain[LEVEL];
    Reals keep;
    Reals inflow;  // with what the floors leave
    Reals value;
    Reals value_step;
    Reals miss;    // MWh that the flows leave above the level
    Reals give;    // of the flows together, in MWh for a unit of value
    Reals cross;   // the same for a unit of price
    Reals ground;  // the stiffness of this level and the later ones
    Reals share;   // of a change in the flows that reaches the level
    Reals rest;
    Reals force;
    Reals level_step;
    Reals cycle_level;  // the steps when both ends rise by one
    Reals cycle_value;
};

struct StoreGroup {
    Flags cyclic;
    Reals cycle_give;  // of both ends together
};

class Stores {
    const Arguments& x;
    const int64_t s;
    const int T = x.T;
    const int J = x.band;
    const int P = x.P;
    const int W = P - x.J;  // sparse rows. Of the dense ones, only the balance counts stores
    const int count = groups_of(WIDTH, x.K);
    StoreGroup* const groups;
    StoreCell* const all_cells;  // [count][T]
    Reals* const all_factors;    // [count][T][W]

    INLINE Reals* factors_of(int g, int t) const { return all_factors + (int64_t(g) * T + t) * W; }
    INLINE Reals on_row(int g, int t, int row) const {
        return row < x.J ? each(row == 0) : factors_of(g, t)[row - x.J];
    }
    // What the rows pay for a MW that is discharged.
    INLINE Reals paid(int g, int t, const double* by_row) const {
        Reals total = each(by_row[t * P]);
        for (int w = 0; w < W; ++w) total += factors_of(g, t)[w] * by_row[t * P + x.J + w];
        return total;
    }
    INLINE void give_to(const Sums& totals, int g, int t, Reals supply) const {
        totals[t * P] += supply;
        for (int w = 0; w < W; ++w) totals[t * P + x.J + w] += factors_of(g, t)[w] * supply;
    }
    INLINE double coefficient(int store, int t, int w) const {
        return x.output(x.form(s, t, x.J + w), x.N + store);
    }
    INLINE StoreCell* cells_of(int g) const { return all_cells + int64_t(g) * T; }
    INLINE const StoreData& data_of(int store, int t) const {
        return *reinterpret_cast<const StoreData*>(x.stores.at(s, store, t));
    }
    // What a MW of a flow gives to the balance.
    static INLINE double sign(int flow) { return flow == CHARGE ? -1 : flow == DISCHARGE; }

    INLINE Reals price_of(int g, int t, int part, const double* prices) const {
        const StoreCell* cells = cells_of(g);
        if (part < LEVEL)
            return sign(part) * paid(g, t, prices) + cells[t].gain[part] * cells[t].value;
        const StoreCell& next = cells[t + 1 < T ? t + 1 : 0];
        const Reals kept = next.keep * next.value;
        return (t + 1 < T ? kept : only(groups[g].cyclic, kept)) - cells[t].value;
    }

    FUNCTION void lay_out(int g, int lane, int store) const {
        const bool cyclic = x.cyclic(store);
        groups[g].cyclic[lane] = -cyclic;
        double before = cyclic ? data_of(store, T - 1).floor - HAIR : x.initial_energy(s, store);
        for (int t = 0; t < T; ++t) {
            const StoreData& data = data_of(store, t);
            StoreCell& cell = cells_of(g)[t];
            for (int m = 0; m < LEVEL; ++m) {
                cell.parts[m].upper.slack[lane] = data.room[m] > NO_ROOM ? data.room[m] : 0;
                cell.gain[m][lane] = data.gain[m];
            }
            for (int m = 0; m < STORE_PARTS; ++m) cell.parts[m].cost[lane] = data.cost[m];
            cell.parts[LEVEL].upper.slack[lane] = data.top - data.floor + 2 * HAIR;
            for (int w = 0; w < W; ++w) factors_of(g, t)[w][lane] = coefficient(store, t, w);
            cell.keep[lane] = data.keep;
            cell.inflow[lane] = data.inflow + data.keep * before - (data.floor - HAIR);
            before = data.floor - HAIR;
        }
    }

    // Solve the row of springs under the cells' `rest` and `force`, with cyclic ends held at `end`.
    FUNCTION void relax(int g, Reals end) const {
        StoreCell* cells = cells_of(g);
        cells[T - 1].force = where(groups[g].cyclic, HELD * end, cells[T - 1].force);
        for (StoreCell* cell = cells + T - 1; cell > cells; --cell)
            cell[-1].force += cell->keep * cell->share * (cell->force - cell->ground * cell->rest);
        Reals before = end;
        for (StoreCell* cell = cells; cell < cells + T; ++cell) {
            const Reals unstrained = cell->keep * before + cell->rest;
            cell->value_step = cell->share * (cell->force - cell->ground * unstrained);
            before = cell->level_step = cell->share * (cell->give * cell->force + unstrained);
        }
    }

    // The steps of values and levels under the parts' pulls, and `price_steps` if there are any.
    FUNCTION void respond(int g, const double* price_steps) const {
        Reals on_ends{};
        for (int t = 0; t < T; ++t) {
            StoreCell& cell = cells_of(g)[t];
            cell.rest = price_steps ? cell.miss + cell.cross * paid(g, t, price_steps) : cell.miss;
            for (int m = 0; m < LEVEL; ++m)
                cell.rest += cell.gain[m] * cell.parts[m].give * cell.parts[m].pull;
            cell.force = cell.parts[LEVEL].pull;
            on_ends += cell.force * cell.cycle_level + cell.rest * cell.cycle_value;
        }
        relax(g, on_ends * groups[g].cycle_give);
    }

    FUNCTION void factor(int g) const {
        StoreCell* cells = cells_of(g);
        const Flags cyclic = groups[g].cyclic;
        Reals later = only(cyclic, each(HELD));
        for (StoreCell* cell = cells + T - 1; cell >= cells; --cell) {
            cell->give = each(RIGID);
            cell->cross = cell->rest = cell->force = Reals{};
            for (int m = 0; m < LEVEL; ++m) {
                cell->give += cell->gain[m] * cell->gain[m] * cell->parts[m].give;
                cell->cross += sign(m) * cell->gain[m] * cell->parts[m].give;
            }
            const Segment& level = cell->parts[LEVEL];
            cell->ground = later + level.lower.weight() + level.upper.weight();
            cell->share = 1 / (1 + cell->give * cell->ground);
            later = cell->keep * cell->keep * cell->share * cell->ground;
        }
        if (!any(cyclic)) return;
        relax(g, only(cyclic, each(1)));
        Reals stiffness{};  // as twice the energy, which is a sum without cancelling
        for (StoreCell* cell = cells; cell < cells + T; ++cell) {
            const Segment& level = cell->parts[LEVEL];
            const Reals step = cell->cycle_level = cell->level_step;
            cell->cycle_value = cell->value_step;
            stiffness += (level.lower.weight() + level.upper.weight()) * step * step +
                         cell->give * cell->value_step * cell->value_step;
        }
        groups[g].cycle_give = only(cyclic, 1 / where(cyclic, stiffness, each(1)));
    }

    // The same beside sparse rows, from its answer to its own price in a period and its terms in
    // the tail. Every row but the last hands on its part before the period's carry. The tail then
    // also joins the rows of one period, which the diagonal makes up for.
    FUNCTION void spread_response(int g, int t, Reals own, Terms level, Reals uncarried,
                                  Terms cycle, const Sums& diagonal, const Tail& tail) const {
        const Reals joined = own - level.later * uncarried - cycle.later * cycle.earlier;
        for (int j = 0; j < J; ++j) {
            const Reals factor = on_row(g, t, j);
            const bool is_last = j + 1 == J;
            tail.of(t, j, g) = {factor * level.later, is_last ? level.carry : each(1),
                                factor * (is_last ? level.earlier : uncarried)};
            if (x.has_cycles)
                tail.of(t, j, count + g) = {factor * cycle.later, each(1), factor * cycle.earlier};
            for (int k = 0; k <= j; ++k)
                diagonal[(t * J + j) * J + k] += factor * on_row(g, t, k) * (k < j ? joined : own);
        }
    }

    // How the balance answers its prices.
    FUNCTION void add_response(int g, const Sums& diagonal, const Tail& tail) const {
        Reals variance{};  // of the level before
        for (int t = 0; t < T; ++t) {
            const StoreCell& cell = cells_of(g)[t];
            Reals direct = cell.cross * cell.cross * cell.share;
            for (int m = 0; m < LEVEL; ++m) {
                for (int other = 0; other < m; ++other) {  // two flows that cancel in the level
                    const Reals net = cell.gain[m] * sign(other) - cell.gain[other] * sign(m);
                    direct += cell.parts[m].give * cell.parts[other].give * net * net;
                }
            }
            const Reals carry = cell.share * cell.keep;
            const Reals later = -cell.cross * (carry * cell.ground);
            const Reals cycling = cell.cross * cell.cycle_value;
            const Reals cycled = cycling * groups[g].cycle_give;
            const Reals own = direct / cell.give + later * later * variance + cycling * cycled;
            const Terms level{later, carry, cell.share * cell.cross + carry * later * variance};
            const Terms cycle{cycling, each(1), cycled};
            if (J > x.J) {
                const Reals uncarried =
                    cell.cross / greater(cell.keep, each(RIGID)) + later * variance;
                spread_response(g, t, own, level, uncarried, cycle, diagonal, tail);
            } else {
                diagonal[t * J * J] += own;
                tail.of(t, 0, g) = level;
                if (x.has_cycles) tail.of(t, 0, count + g) = cycle;
            }
            variance = cell.give * cell.share + carry * carry * variance;
        }
    }

    // How it would move under the pulls alone.
    FUNCTION void add_drift(int g, const double* prices, const Sums& moved) const {
        for (int t = 0; t < T; ++t)
            for (int m = 0; m < STORE_PARTS; ++m)
                pull(cells_of(g)[t].parts[m], price_of(g, t, m, prices));
        respond(g, nullptr);
        for (int t = 0; t < T; ++t) {
            const StoreCell& cell = cells_of(g)[t];
            for (int m = CHARGE; m <= DISCHARGE; ++m)
                give_to(moved, g, t,
                        sign(m) * cell.parts[m].give *
                            (cell.parts[m].pull + cell.gain[m] * cell.value_step));
        }
    }

public:
    FUNCTION Stores(const Arguments& x, int64_t s, Arena& arena)
        : x(x), s(s), groups(arena.take<StoreGroup>(count)),
          all_cells(arena.take<StoreCell>(int64_t(count) * T)),
          all_factors(arena.take<Reals>(int64_t(count) * T * W)) {}

    static INLINE int state_vectors(const Arguments& x) {
        return groups_of(WIDTH, x.K) * (x.has_cycles ? 2 : 1);
    }

    // The MW of all together.
    FUNCTION double most(int t, StorePart flow) const {
        double total = 0;
        for (int store = 0; store < x.K; ++store) total += data_of(store, t).room[flow];
        return total;
    }

    // The needs [P] of a period are stated with every store charging.
    FUNCTION void take_charging(int t, double* need) const {
        need[0] -= most(t, CHARGE);
        for (int w = 0; w < W; ++w)
            for (int store = 0; store < x.K; ++store)
                need[x.J + w] -= coefficient(store, t, w) * data_of(store, t).room[CHARGE];
    }

    // For a first guess: they discharge at prices above the fleet's own, and charge at negative
    // ones.
    FUNCTION double rough_supply(int t, double relative_price) const {
        return clamp(relative_price - 1, 0.0, 1.0) * most(t, DISCHARGE) -
               clamp(-relative_price, 0.0, 1.0) * most(t, CHARGE);
    }

    // What holding the levels at their floors costs. This thread's share, as with all that follow.
    FUNCTION double fixed_cost() const {
        double total = 0;
        for (const int t : crew::share(T))
            for (int store = 0; store < x.K; ++store)
                total += data_of(store, t).cost[LEVEL] * (data_of(store, t).floor - HAIR);
        return total;
    }

    // Energy is first worth about the mean price. Returns minus the number of bounds in each lane.
    FUNCTION Flags start(const double* prices, double barrier) const {
        Flags bounds{};
        for (const int g : crew::share(count)) {
            StoreCell* cells = cells_of(g);
            clear_bytes(cells, T * sizeof(StoreCell));
            fill(factors_of(g, 0), T * W, Reals{});
            clear_bytes(groups + g, sizeof(StoreGroup));
            for (int lane = 0; lane < WIDTH && g * WIDTH + lane < x.K; ++lane)
                lay_out(g, lane, g * WIDTH + lane);
            double mean = 0;
            for (int t = 0; t < T; ++t) mean += prices[t * P] / T;
            const Reals through = cells->gain[CHARGE] - cells->gain[DISCHARGE];
            for (int t = 0; t < T; ++t)
                cells[t].value = only(through > 0, 2 * mean / greater(through, each(RIGID)));
            for (int t = 0; t < T; ++t) {
                for (int m = 0; m < STORE_PARTS; ++m) {
                    Segment& part = cells[t].parts[m];
                    bounds += 2 * centre(part, price_of(g, t, m, prices), barrier);
                }
            }
        }
        return bounds;
    }

    // Take the last step, measure, factor, and find the predictor's drift.
    FUNCTION void linearise(Steps steps, const double* prices, Measures& measures,
                            const Sums& given, const Sums& moved, const Sums& diagonal,
                            const Tail& tail) const {
        for (const int g : crew::share(count)) {
            StoreCell* cells = cells_of(g);
            for (int t = 0; t < T; ++t) cells[t].value += steps.dual * cells[t].value_step;
            for (int t = 0; t < T; ++t)
                for (int m = 0; m < STORE_PARTS; ++m)
                    measures.cost +=
                        move(cells[t].parts[m], price_of(g, t, m, prices), steps, measures);
            Reals before = only(groups[g].cyclic, cells[T - 1].parts[LEVEL].lower.slack);
            for (int t = 0; t < T; ++t) {
                StoreCell& cell = cells[t];
                const Reals level = cell.parts[LEVEL].lower.slack;
                cell.miss = cell.inflow + cell.keep * before - level;
                for (int m = 0; m < LEVEL; ++m) {
                    cell.miss += cell.gain[m] * cell.parts[m].lower.slack;
                    give_to(given, g, t, sign(m) * cell.parts[m].lower.slack);
                }
                measures.link_miss =
                    greater(measures.link_miss, magnitude(cell.miss) - 1e-14 * level);
                measures.duality_gap += magnitude(cell.miss) *
                                        lesser(magnitude(cell.value), each(100 * x.price_scale(s)));
                before = level;
            }
            factor(g);
            add_response(g, diagonal, tail);
            add_drift(g, prices, moved);
        }
    }

    // How the rows answer the steps of some prices, without the pulls.
    FUNCTION void add_response_to(const double* price_steps, const Sums& response) const {
        for (const int g : crew::share(count)) {
            StoreCell* cells = cells_of(g);
            Reals on_ends{};
            for (int t = 0; t < T; ++t) {
                cells[t].rest = cells[t].cross * paid(g, t, price_steps);
                cells[t].force = Reals{};
                on_ends += cells[t].rest * cells[t].cycle_value;
            }
            relax(g, on_ends * groups[g].cycle_give);
            for (int t = 0; t < T; ++t) {
                const Reals give = cells[t].parts[CHARGE].give + cells[t].parts[DISCHARGE].give;
                give_to(response, g, t,
                        give * paid(g, t, price_steps) + cells[t].cross * cells[t].value_step);
            }
        }
    }

    FUNCTION void add_corrector_drift(Target target, const double* prices,
                                      const Sums& moved) const {
        for (const int g : crew::share(count)) {
            for (StoreCell* cell = cells_of(g); cell < cells_of(g + 1); ++cell) {
                for (Segment& part : cell->parts) {
                    aim(part.lower, target);
                    aim(part.upper, target);
                }
            }
            add_drift(g, prices, moved);
        }
    }

    FUNCTION void find_steps(const double* price_steps, Ratios& ratios) const {
        for (const int g : crew::share(count)) {
            respond(g, price_steps);
            for (int t = 0; t < T; ++t) {
                StoreCell& cell = cells_of(g)[t];
                const Reals price_step = paid(g, t, price_steps);
                for (int m = 0; m < STORE_PARTS; ++m) {
                    Segment& part = cell.parts[m];
                    const Reals step = m == LEVEL ? cell.level_step
                                                  : part.give * (part.pull + sign(m) * price_step +
                                                                 cell.gain[m] * cell.value_step);
                    take(part.lower, step, ratios);
                    take(part.upper, -step, ratios);
                }
            }
        }
    }

    FUNCTION void report(int64_t b) const {
        crew::each(x.K, [&](int store) {
            for (int t = 0; t < T; ++t) {
                const StoreData& data = data_of(store, t);
                const Segment* parts = cells_of(store / WIDTH)[t].parts;
                x.values(s, b, t, store) = cells_of(store / WIDTH)[t].value[store % WIDTH];
                double* plan = x.storage.at(s, b, t, store);
                for (int m = 0; m < STORE_PARTS; ++m) plan[m] = parts[m].lower.slack[store % WIDTH];
                for (int m = 0; m < LEVEL; ++m)
                    plan[m] = plan[m] < NO_ROOM ? 0 : lesser(plan[m], data.room[m]);
                plan[LEVEL] = clamp(plan[LEVEL] + data.floor - HAIR, data.floor, data.top);
            }
        });
    }
};
