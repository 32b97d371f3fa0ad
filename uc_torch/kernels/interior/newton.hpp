// The passes of one Newton step over a group, as definition.py derives them.
#pragma once
#include "border.hpp"
#include "programme.hpp"
#include "stores.hpp"

constexpr double FORGOTTEN = 1e-12;  // of a covariance's first size: where the band may end
constexpr double NEVER_DENORMAL = 1e-150;

// ROWS is the number of rows in a period if that is known and all are dense; otherwise zero.
// A cell's entries in the band are its coefficients in the dense rows, and then its terms.
template <int ROWS>
class Newton : public Programme {
    const int reach = x.band_periods;  // how many periods back the band may go
    double* const covariance;  // [WIDTH][T·J + WIDTH] of the present output with each earlier row
    Reals* const first_size;   // [T] of those, when they began
    const Strand<Reals> carried;  // [J] by entry

    INLINE int rows() const { return ROWS ? ROWS : J; }
    INLINE int all_rows() const { return ROWS ? ROWS : P; }
    INLINE int dense_rows() const { return ROWS ? ROWS : x.J; }
    INLINE int terms(const Cell& cell) const { return ROWS ? 0 : cell.band_terms; }
    INLINE int all_terms(const Cell& cell) const { return ROWS ? 0 : cell.term_count; }
    INLINE int entries(const Cell& cell) const { return dense_rows() + terms(cell); }
    INLINE int row_of(const Cell& cell, int entry) const {
        return ROWS || entry < x.J ? entry : term_row[cell.first_term + entry - x.J];
    }

    INLINE Reals priced(const Reals* coefficients, const double* by_row, int t) const {
        Reals total = coefficients[0] * by_row[t * all_rows()];
        for (int j = 1; j < dense_rows(); ++j)
            total += coefficients[j] * by_row[t * all_rows() + j];
        return total;
    }

    INLINE void give_to(const Sums& totals, const Group& group, const Cell& cell, Reals output,
                        Reals reserve) const {
        const int first = cell.t * all_rows();
        for (int j = 0; j < dense_rows(); ++j)
            totals[first + j] += group.on_output[j] * output + group.on_reserve[j] * reserve;
        for (int k = cell.first_term; k < cell.first_term + all_terms(cell); ++k)
            totals[first + term_row[k]] += term_factor[k] * output;
    }

    // What a cell's link asks of its own output and of the one before.
    struct Forces {
        Reals own;
        Reals before;
    };

    INLINE Forces link_forces(Link& link, Reals reserve_price) const {
        Reals ask[LINK_BOUNDS];  // the step of each dual, were nothing to move
        UNROLL(4)
        for (int k = 0; k < LINK_BOUNDS; ++k) {
            const Bound& bound = link.bounds[k];
            ask[k] = bound.dual * (bound.dual_step - 1) - bound.weight() * link.residual[k];
        }
        const Bound* bounds = link.bounds;
        const Reals duals = bounds[RESERVE_FLOOR].dual - bounds[CEILING].dual - bounds[RISE].dual;
        link.pull = only(link.present,
                         reserve_price + duals + ask[RESERVE_FLOOR] - ask[CEILING] - ask[RISE]);
        return {ask[FALL] - ask[CEILING] - ask[RISE] - link.own * link.pull,
                ask[RISE] - ask[FALL] + link.before * link.pull};
    }

    INLINE void pull_segments(Cell& cell) const {
        Reals drift{};
        for (Segment* g = cell.segments; g < cell.segments + cell.segment_count; ++g) {
            pull(*g, cell.price);
            drift += g->give * g->pull;
        }
        cell.drift = drift;
    }

    // Add the forces of the cell and its link to what later cells have `passed` back.
    INLINE Reals pass_back(const Group& group, Cell& cell, Reals passed) const {
        pull_segments(cell);
        cell.force = passed + cell.drift * cell.stiffness;
        if (!cell.link) return Reals{};
        const Forces forces = link_forces(*cell.link, priced(group.on_reserve, prices, cell.t));
        cell.force += forces.own;
        return forces.before + cell.carry * cell.force;
    }

    INLINE Reals move_segments(const Group& group, Cell& cell, Steps steps,
                               Measures& measures) const {
        Reals give = each(RIGID);
        Reals cost{};
        for (Segment* g = cell.segments; g < cell.segments + cell.segment_count; ++g) {
            cost += move(*g, cell.price, steps, measures);
            give += g->give;
        }
        measures.cost += only(~group.is_penalty, cost);
        measures.penalty += only(group.is_penalty, cost);
        return 1 / give;
    }

    INLINE void move_link(Cell& cell, Reals before, Reals reserve_price, Steps steps,
                          Measures& measures) const {
        Link& link = *cell.link;
        Bound* bounds = link.bounds;
        const Reals offered = cell.output + cell.reserve;
        const Reals used[] = {-cell.reserve, offered, offered - before, before - cell.output};
        UNROLL(4)
        for (int k = 0; k < LINK_BOUNDS; ++k) {
            move(bounds[k], steps);
            link.residual[k] = only(link.present, link.limit[k] - used[k] - bounds[k].slack);
            measures.link_miss = greater(measures.link_miss, magnitude(link.residual[k]));
        }
        invert(bounds[RESERVE_FLOOR], bounds[CEILING], measures);
        invert(bounds[RISE], bounds[FALL], measures);
        const Reals above = bounds[CEILING].weight() + bounds[RISE].weight();
        const Reals all = above + bounds[RESERVE_FLOOR].weight();
        link.give = only(link.present, 1 / where(link.present, all, each(1)));
        link.own = where(link.present, above * link.give, each(1));
        link.before = bounds[RISE].weight() * link.give;
        const Reals earning =
            only(link.present, reserve_price - bounds[CEILING].dual - bounds[RISE].dual);
        measures.duality_gap +=
            greater(earning * link.limit[CEILING], -earning * bounds[RESERVE_FLOOR].slack);
        measures.duality_gap +=
            bounds[CEILING].product() + bounds[RISE].product() + bounds[FALL].product();
    }

    // Add one linked cell's covariances with the earlier rows to the band, and carry them on.
    INLINE void add_to_band(const Cell& cell, int oldest) {
        const int64_t length = T * rows() + WIDTH;
        const int now = cell.t * rows();
        const int leap = WIDTH * crew::size();
        for (int column = crew::first_owned_from(oldest * rows()); column < now; column += leap) {
            Reals earlier[WIDTH];
            UNROLL(4)
            for (int lane = 0; lane < WIDTH; ++lane) {
                double* own = covariance + lane * length + column;
                earlier[lane] = load(own);
                store(own, earlier[lane] * cell.carry[lane] + NEVER_DENORMAL);
            }
            for (int j = 0; j < entries(cell); ++j) {
                double* to = band.row(now + row_of(cell, j)) + column;
                Reals total = load(to);
                UNROLL(4)
                for (int lane = 0; lane < WIDTH; ++lane) total += carried[j][lane] * earlier[lane];
                store(to, total);
            }
        }
        band.width = greater(band.width, now + rows() - 1 - oldest * rows());
    }

    // The covariances of a cell's output with the rows of its own period are `fresh(entry)`.
    template <class Fresh>
    INLINE void begin_columns(const Cell& cell, Fresh fresh) {
        const int64_t length = T * rows() + WIDTH;
        const int t = cell.t;
        Reals size{};
        for (int k = 0, entry = 0; k < rows(); ++k) {
            const bool is_touched = entry < entries(cell) && row_of(cell, entry) == k;
            entry += is_touched;
            if (!crew::owns(t * rows() + k)) continue;
            const Reals own = is_touched ? fresh(entry - 1) : Reals{};
            size = greater(size, magnitude(own));
            for (int lane = 0; lane < WIDTH; ++lane)
                covariance[lane * length + t * rows() + k] = own[lane];
        }
        if (!crew::ALONE) return;
        first_size[t] = size;
        for (int lane = 0; lane < WIDTH; ++lane)  // a vector of columns may reach past the last
            store(covariance + lane * length + (t + 1) * rows(), Reals{});
    }

    // Only a thread on its own sees all the columns. A crew carries them as far as they may go.
    INLINE bool is_forgotten(int t) const {
        if (!crew::ALONE) return false;
        const int64_t length = T * rows() + WIDTH;
        for (int lane = 0; lane < WIDTH; ++lane)
            for (int j = 0; j < rows(); ++j)
                if (magnitude(covariance[lane * length + t * rows() + j]) >
                    FORGOTTEN * first_size[t][lane] + 1e-140)
                    return false;
        return true;
    }

protected:
    Band band;
    Border border;
    double* const prices;       // [T][P]
    double* const price_steps;  // [T][P]
    const Sums moved;           // [T][P] the change in what is given, were the prices to stay
    const Sums diagonal;        // [T][J][J] of the band

    FUNCTION Newton(const Arguments& x, Task task, Arena& arena)
        : Programme(x, task, arena), covariance(arena.take_near<double>(WIDTH * (T * J + WIDTH))),
          first_size(arena.take<Reals>(T)), carried(arena.take_own<Reals>(J)),
          band(T, J, (lesser(reach, T - 1) + 1) * J - 1, Stores::state_vectors(x), J > x.J, arena),
          border(x, J, P, arena), prices(arena.take_near<double>(T * P)),
          price_steps(arena.take_near<double>(T * P)), moved(T * P, arena),
          diagonal(T * J * J, arena) {}

    // What the rows pay for a MW of output.
    INLINE Reals paid(const Group& group, const Cell& cell, const double* by_row) const {
        Reals total = priced(group.on_output, by_row, cell.t);
        for (int k = cell.first_term; k < cell.first_term + all_terms(cell); ++k)
            total += term_factor[k] * by_row[cell.t * all_rows() + term_row[k]];
        return total;
    }

    // Backward in time: take the last step, measure, factor the chain, and find the predictor's
    // forces. The chain is a row of springs, whose pivots then need no subtraction.
    FUNCTION void move_and_factor(const Group& group, Steps steps, Measures& total) {
        Measures measures = total;
        Reals later_duals{};
        Reals later_stiffness{};
        Reals passed{};
        for (Cell* cell = group.end - 1; cell >= group.begin; --cell) {
            cell->output += steps.primal * cell->step;
            cell->reserve += steps.primal * cell->reserve_step;
            give_to(given, group, *cell, cell->output, cell->reserve);
            const Reals reserve_price = priced(group.on_reserve, prices, cell->t);
            cell->price = paid(group, *cell, prices) + later_duals;
            if (Link* link = cell->link) {
                move_link(*cell, cell[-1].output + steps.primal * cell[-1].step, reserve_price,
                          steps, measures);
                const Bound* bounds = link->bounds;
                later_duals = bounds[RISE].dual - bounds[FALL].dual;
                cell->price -=
                    later_duals + bounds[CEILING].dual + only(~link->present, reserve_price);
                cell->stiffness = move_segments(group, *cell, steps, measures);
                const Reals floor = bounds[RESERVE_FLOOR].weight();
                const Reals ceiling = bounds[CEILING].weight();
                const Reals ground =
                    cell->stiffness + later_stiffness + ceiling * floor * link->give;
                const Reals spring = link->before * floor + bounds[FALL].weight();
                link->ground = ground;
                cell->give = 1 / (ground + spring);
                cell->carry = spring * cell->give;
                later_stiffness = link->before * ceiling + cell->carry * ground;
            } else {
                cell->price -= reserve_price;
                cell->stiffness = move_segments(group, *cell, steps, measures);
                cell->give = 1 / (cell->stiffness + later_stiffness);
                cell->carry = later_stiffness = later_duals = Reals{};
            }
            passed = pass_back(group, *cell, passed);
        }
        total = measures;
    }

    FUNCTION void find_corrector_forces(const Group& group, Target target) {
        Reals passed{};
        for (Cell* cell = group.end - 1; cell >= group.begin; --cell) {
            for (Segment* g = cell->segments; g < cell->segments + cell->segment_count; ++g) {
                aim(g->lower, target);
                aim(g->upper, target);
            }
            for (int k = 0; cell->link && k < LINK_BOUNDS; ++k) aim(cell->link->bounds[k], target);
            passed = pass_back(group, *cell, passed);
        }
    }

    // Forward: how the rows would move under those forces alone.
    FUNCTION void add_drift(const Group& group) {
        Reals before{};
        for (const Cell* cell = group.begin; cell < group.end; ++cell) {
            const Reals step = cell->give * cell->force + cell->carry * before;
            const Link* link = cell->link;
            const Reals reserve =
                link ? link->give * link->pull - link->own * step + link->before * before : -step;
            give_to(moved, group, *cell, step, reserve);
            before = step;
        }
    }

    // Back and forward: how the rows answer the steps of some prices, of rows that count no
    // reserve.
    FUNCTION void add_response_to(const double* steps, const Group& group, const Sums& response) {
        Reals passed{};
        Flags is_moved{};
        for (Cell* cell = group.end - 1; cell >= group.begin; --cell) {
            cell->step = passed + paid(group, *cell, steps);  // for now, the force
            passed = cell->carry * cell->step;
            is_moved |= magnitude(cell->step) > 0;
        }
        Reals before{};
        for (const Cell* cell = group.begin; any(is_moved) && cell < group.end; ++cell) {
            const Reals step = cell->give * cell->step + cell->carry * before;
            const Link* link = cell->link;
            give_to(response, group, *cell, step,
                    link ? link->before * before - link->own * step : -step);
            before = step;
        }
    }

    // Forward: how the band's rows answer their prices. That is the covariance of a Markov chain in
    // which dx = carry · dp + noise of variance `give`. The DIAGONAL is the work of the group's own
    // thread. For the BAND all threads walk the same group, each for the columns that it owns.
    template <bool DIAGONAL, bool BAND>
    FUNCTION void add_response(const Group& group) {
        Reals variance{};  // of the output before
        int oldest = 0;
        for (const Cell* cell = group.begin; cell < group.end; ++cell) {
            const Link* link = cell->link;
            const int t = cell->t;
            const Reals own = link ? link->own : each(1);
            const Reals* factors = term_factor + cell->first_term;
            auto direct = [&](int j) {
                if (ROWS || j < x.J) return group.on_output[j] - group.on_reserve[j] * own;
                return factors[j - x.J];
            };
            for (int j = 0; j < dense_rows(); ++j)
                carried[j] =
                    link ? direct(j) * cell->carry + group.on_reserve[j] * link->before : Reals{};
            for (int k = 0; k < terms(*cell); ++k) carried[x.J + k] = factors[k] * cell->carry;
            for (int k = 0; DIAGONAL && k < terms(*cell); ++k) {
                const int* places = term_row + cell->first_term;
                const int first = (t * rows() + places[k]) * rows();
                const Reals moving = factors[k] * cell->give;
                const Reals following = carried[x.J + k] * variance;
                for (int j = 0; j < x.J; ++j)
                    diagonal[first + j] += moving * direct(j) + following * carried[j];
                const Reals both = moving + following * cell->carry;
                for (int j = 0; j <= k; ++j) diagonal[first + places[j]] += both * factors[j];
            }
            for (int j = 0; DIAGONAL && j < dense_rows(); ++j) {
                for (int k = 0; k <= j; ++k) {
                    Reals entry = direct(j) * direct(k) * cell->give;
                    if (link)
                        entry += carried[j] * carried[k] * variance +
                                 group.on_reserve[j] * group.on_reserve[k] * link->give;
                    diagonal[(t * rows() + j) * rows() + k] += entry;
                }
            }
            if (BAND && link) {
                while (oldest < t - 1 && (oldest < t - reach || is_forgotten(oldest))) ++oldest;
                add_to_band(*cell, oldest);
            } else {
                oldest = t;
            }
            if (BAND && cell + 1 < group.end && cell[1].link)
                begin_columns(*cell, [&](int k) {
                    return direct(k) * cell->give + cell->carry * carried[k] * variance;
                });
            variance = cell->give + cell->carry * cell->carry * variance;
        }
    }

    // With the prices' steps known: back once more for their forces, and forward for every step.
    FUNCTION void find_steps(const Group& group, Ratios& total) {
        Reals passed{};
        for (Cell* cell = group.end - 1; cell >= group.begin; --cell) {
            const Reals reserve_price = priced(group.on_reserve, price_steps, cell->t);
            const Link* link = cell->link;
            const Reals force = passed + paid(group, *cell, price_steps) -
                                (link ? link->own * reserve_price : reserve_price);
            cell->force += force;
            cell->reserve_step = reserve_price;
            passed = link ? link->before * reserve_price + cell->carry * force : Reals{};
        }
        Ratios ratios = total;
        Reals before{};
        for (Cell* cell = group.begin; cell < group.end; ++cell) {
            const Reals wanted = cell->give * cell->force + cell->carry * before;
            const Reals price_step = (wanted - cell->drift) * cell->stiffness;
            Reals step{};
            for (Segment* g = cell->segments; g < cell->segments + cell->segment_count; ++g) {
                const Reals own = g->give * (g->pull + price_step);
                take(g->lower, own, ratios);
                take(g->upper, -own, ratios);
                step += own;
            }
            cell->step = step;
            if (Link* link = cell->link) {
                // A ramp that binds is very stiff, so its step must not be a difference of two
                // others.
                const Reals climb = cell->give * (cell->force - link->ground * before);
                const Reals floor = link->bounds[RESERVE_FLOOR].weight();
                const Reals ceiling = link->bounds[CEILING].weight();
                const Reals rise = link->bounds[RISE].weight();
                const Reals pull = link->pull + cell->reserve_step;
                const Reals reserve = link->give * (pull - ceiling * wanted - rise * climb);
                const Reals used[] = {
                    -reserve, link->give * (pull + floor * wanted + rise * before),
                    link->give * (pull + floor * climb - ceiling * before), -climb};
                UNROLL(4)
                for (int k = 0; k < LINK_BOUNDS; ++k)
                    take(link->bounds[k], link->residual[k] - used[k], ratios);
                cell->reserve_step = where(link->present, reserve, -step);
            } else {
                cell->reserve_step = -step;
            }
            before = wanted;
        }
        total = ratios;
    }
};
