// The exact dispatch by Mehrotra's interior-point method, as definition.py states it.
// A job is one commitment, and a crew shares its groups of units.
#include "newton.hpp"

namespace {

constexpr int PRICE_HALVINGS = 9;
constexpr double PRICE_RANGE = 11;  // first prices lie within sinh of this, times the scale
// In units of the fleet's scale:
constexpr double FIRST_RESERVE_PRICE = 0.05;
constexpr double FIRST_BARRIER = 0.1;
constexpr double WILD_PRICE = 300;   // the first guess was far out, and small steps would follow
constexpr double FIRST_SLACK = 0.2;  // of a link's room
constexpr double TO_BOUNDARY = 0.995;
constexpr double USABLE = 30;  // times the tolerance: a point that serves if no better one follows
constexpr double FAR_OUT = 1e4;  // times the tolerance
constexpr int PATIENCE = 3;      // iterations without a better one

// `Measures` and `Ratios`, over all lanes and threads.
struct Standing {
    double cost;
    double penalty;
    double gap;
    double error;  // the distance from a solution, in units of the tolerances
};
struct Direction {
    Steps shrinking;  // the largest share by which a full step lessens a slack, and a dual
    double first;
    double second;

    INLINE Steps longest(double share) const {
        return {lesser(1.0, share / greater(shrinking.primal, 1e-30)),
                lesser(1.0, share / greater(shrinking.dual, 1e-30))};
    }
};

template <int ROWS>
class InteriorPoint : public Newton<ROWS> {
    using Base = Newton<ROWS>;
    using Base::band, Base::border, Base::prices, Base::price_steps, Base::given, Base::moved,
        Base::diagonal;
    using Base::x, Base::T, Base::J, Base::P, Base::s, Base::b, Base::groups, Base::group_count,
        Base::need, Base::ranges;
    double* const place;    // [T] of each first price, on the scale of sinh
    double* const lacking;  // [T][P] in each row, at the present point
    const Stores stores;
    double bound_count = 0;
    int iterations = 0;

    template <class Visit>
    INLINE void each_cell(Visit visit) {
        for (const int g : crew::share(group_count))
            for (Cell* cell = groups[g].begin; cell < groups[g].end; ++cell)
                visit(groups[g], *cell);
    }

    // Bisect for the price at which the merit order, ramps apart, meets demand.
    FUNCTION void guess_prices() {
        const double scale = x.price_scale(s);
        crew::each(T, [&](int t) {
            for (int j = 0; j < P; ++j)
                prices[t * P + j] = x.form(s, t, j) ? FIRST_RESERVE_PRICE * scale : 0;
            prices[t * P] = place[t] = 0;
        });
        for (int halving = 0; halving < PRICE_HALVINGS; ++halving) {
            given.clear();
            each_cell([&](const Group& group, const Cell& cell) {
                const Reals paid = group.on_output[0] * prices[cell.t * P];
                Reals supply{};
                for (const Segment* g = cell.segments; g < cell.segments + cell.segment_count; ++g)
                    supply +=
                        only(paid > g->cost + 0.5 * g->curvature * g->upper.slack, g->upper.slack);
                given[cell.t] += group.on_output[0] * supply;
            });
            crew::each(T, [&](int t) {
                const double supply =
                    given.total(t) + stores.rough_supply(t, prices[t * P] / scale);
                place[t] += (supply < need[t * P] ? PRICE_RANGE : -PRICE_RANGE) / (2 << halving);
                prices[t * P] = scale * STANDARD(sinh)(place[t]);
            });
        }
    }

    // Put everything where it would be on the central path at those prices.
    FUNCTION void start(double barrier) {
        Flags count = -stores.start(prices, barrier);
        each_cell([&](const Group& group, Cell& cell) {
            Reals paid{};
            for (int j = 0; j < x.J; ++j)
                paid += (group.on_output[j] - group.on_reserve[j]) * prices[cell.t * P + j];
            for (int k = cell.first_term; k < cell.first_term + cell.term_count; ++k)
                paid += this->term_factor[k] * prices[cell.t * P + this->term_row[k]];
            cell.output = cell.step = cell.reserve_step = Reals{};
            for (Segment* g = cell.segments; g < cell.segments + cell.segment_count; ++g) {
                count -= 2 * centre(*g, paid, barrier);
                cell.output += g->lower.slack;
            }
            cell.reserve -= cell.output;
            if (Link* link = cell.link) {
                const Reals before = (&cell)[-1].output;
                const Reals room = lesser(cell.reserve, link->limit[RISE] + before - cell.output);
                cell.reserve = where(link->present, 0.5 * greater(room, Reals{}), cell.reserve);
                const Reals offered = cell.output + cell.reserve;
                const Reals used[] = {-cell.reserve, offered, offered - before,
                                      before - cell.output};
                const Reals least = FIRST_SLACK * (link->limit[CEILING] + 0.01 * x.power_scale);
                for (int k = 0; k < LINK_BOUNDS; ++k)
                    centre(link->bounds[k], link->present, greater(link->limit[k] - used[k], least),
                           barrier);
                count -= int(LINK_BOUNDS) * link->present;
            }
        });
        bound_count = crew::sum(joined<WIDTH>(count, [](int64_t a, int64_t b) { return a + b; }));
    }

    FUNCTION Standing linearise(Steps steps) {
        crew::each(T * P, [&](int row) { prices[row] += steps.dual * price_steps[row]; });
        given.clear();
        moved.clear();
        diagonal.clear();
        band.clear();
        Measures measures;
        for (const int g : crew::share(group_count)) {
            this->move_and_factor(groups[g], steps, measures);
            this->add_drift(groups[g]);
            this->template add_response<true, crew::ALONE>(groups[g]);
        }
        stores.linearise(steps, prices, measures, given, moved, diagonal, band.tail);
        crew::each(T * P, [&](int row) { lacking[row] = need[row] - given.total(row); });
        if (x.Z) border.fold(lacking);
        return standing_of(measures);
    }

    FUNCTION Standing standing_of(const Measures& measures) const {
        double miss = highest(measures.link_miss);
        double duality_gap = sum(measures.duality_gap);
        for (const int row : crew::share(T * P)) {
            miss = greater(miss, magnitude(lacking[row]) - 1e-13 * magnitude(need[row]));
            duality_gap +=
                magnitude(lacking[row]) * lesser(magnitude(prices[row]), 100 * x.price_scale(s));
        }
        miss = crew::highest(miss);
        duality_gap = crew::sum(duality_gap);
        const double cost = this->fixed_cost + crew::sum_lanes(measures.cost);
        const double penalty = crew::sum_lanes(measures.penalty);
        const double size = magnitude(cost) + 0.03 * penalty + x.price_scale(s) * x.power_scale;
        const double error = greater(miss / x.power_tolerance, duality_gap / (x.tolerance * size));
        return {cost, penalty, crew::sum_lanes(measures.gap),
                duality_gap == duality_gap ? error : INFINITE};
    }

    FUNCTION void factor() {
        for (int g = 0; !crew::ALONE && g < group_count; ++g)
            if (groups[g].has_links) this->template add_response<false, true>(groups[g]);
        crew::each(T * J, [&](int row) {
            for (int k = 0; k <= row % J; ++k)
                band.row(row)[row - row % J + k] = diagonal.total(row * J + k);
        });
        band.width = greater(band.width, J - 1);
        band.factor();
        if (!x.Z) return;
        border.factor(band, price_steps, given, [&] {
            for (const int g : crew::share(group_count))
                this->add_response_to(price_steps, groups[g], given);
            stores.add_response_to(price_steps, given);
        });
    }

    FUNCTION Direction find_direction() {
        crew::each(T * P, [&](int row) { price_steps[row] = lacking[row] - moved.total(row); });
        x.Z ? border.solve(band, price_steps) : band.solve(price_steps);
        Ratios ratios;
        for (const int g : crew::share(group_count)) this->find_steps(groups[g], ratios);
        stores.find_steps(price_steps, ratios);
        return {{crew::highest_lane(-ratios.primal), crew::highest_lane(-ratios.dual)},
                crew::sum_lanes(ratios.first),
                crew::sum_lanes(ratios.second)};
    }

    FUNCTION Steps predict_and_correct(double gap) {
        factor();
        const Direction predictor = find_direction();
        const Steps far = predictor.longest(1);
        // In the predictor the two shares of a bound add up to −1.
        const double left = gap + far.primal * predictor.first -
                            far.dual * (gap + predictor.first) +
                            far.primal * far.dual * predictor.second;
        const double fall = clamp(left / gap, 0.0, 1.0);
        // A predictor that cannot go far says little about the products at the end of a step.
        const Target target{fall * fall * fall * gap / bound_count,
                            lesser(1.0, 4 * square_root(far.primal * far.dual))};
        moved.clear();
        for (const int g : crew::share(group_count)) {
            this->find_corrector_forces(groups[g], target);
            this->add_drift(groups[g]);
        }
        stores.add_corrector_drift(target, prices, moved);
        return find_direction().longest(TO_BOUNDARY);
    }

    FUNCTION void report(const Standing& standing) {
        crew::each(T, [&](int t) {
            clear_bytes(x.power.at(s, b, t), x.N * sizeof(double));
            clear_bytes(x.others.at(s, b, t), x.M * sizeof(double));
            copy(prices + t * P, P, x.prices.at(s, b, t));
        });
        each_cell([&](const Group& group, const Cell& cell) {
            for (int lane = 0; lane < WIDTH; ++lane) {
                const int member = group.members[lane];
                if (member < 0 || !ranges[member * T + cell.t].on) continue;
                const Range& range = ranges[member * T + cell.t];
                double lift = range.floor + cell.output[lane];
                if (lift < range.floor + NO_ROOM) lift = range.floor;
                if (lift > range.top - NO_ROOM) lift = range.top;
                if (member < x.N)
                    x.power(s, b, cell.t, member) = data_of(x, s, member, cell.t).p_min + lift;
                else x.others(s, b, cell.t, member - x.N) = lift;
            }
        });
        stores.report(b);
        if (crew::leads()) x.objective(s, b) = standing.cost + standing.penalty;
    }

    FUNCTION bool has_wild_prices() const {
        const double wild = WILD_PRICE * x.price_scale(s) + 2 * x.dearest_miss(s);
        for (int row = 0; row < T * P; ++row)
            if (magnitude(prices[row]) > wild) return true;
        return false;
    }

    // Iterate from the present prices, and return whether that has led to a solution.
    FUNCTION bool converges(double barrier, bool is_bold) {
        if (is_bold && has_wild_prices()) return false;
        start(barrier);
        band.clear_all();
        crew::each(T * P, [&](int row) { price_steps[row] = 0; });
        Steps steps{};
        double best = USABLE;
        int best_at = -1;
        for (int iteration = 0;; ++iteration, ++iterations) {
            const Standing standing = linearise(steps);
            const double error = standing.error;
            if (error < best) {
                best = error;
                best_at = iteration;
                report(standing);
            }
            if (error <= 1 || (best_at >= 0 && iteration >= best_at + PATIENCE)) return true;
            if (iteration == x.most_iterations || error == INFINITE) return best_at >= 0;
            if (is_bold && error > FAR_OUT && has_wild_prices()) return false;
            steps = predict_and_correct(standing.gap);
        }
    }

    // A bold start, near the merit order, halves the iterations of a commitment that lacks nothing.
    // Any other begins again from a barrier at which even the penalties are small.
    FUNCTION bool solves(bool is_bold) {
        this->lay_out();
        if (x.K) {
            crew::each(T, [&](int t) { stores.take_charging(t, need + t * P); });
            this->fixed_cost += crew::sum(stores.fixed_cost());
        }
        if (is_bold) guess_prices();
        else crew::each(T * P, [&](int row) { prices[row] = 0; });
        const double price = is_bold ? FIRST_BARRIER * x.price_scale(s) : x.dearest(s);
        return converges(price * x.power_scale, is_bold);
    }

public:
    FUNCTION InteriorPoint(const Arguments& x, Task task, Arena& arena)
        : Base(x, task, arena), place(arena.take<double>(T)), lacking(arena.take<double>(T * P)),
          stores(x, s, arena) {}

    FUNCTION void run() {
        bool converged = false;
        for (int attempt = 0; attempt < 2 && !converged; ++attempt)
            converged = solves(attempt == 0);
        if (!crew::leads()) return;
        x.converged(s, b) = converged;
        x.iterations(s, b) = iterations;
    }
};

// On a CPU, the usual two rows a period have code of their own.
class Dispatch {
    const Arguments& x;
    const Task task;
    Arena same_memory;
    InteriorPoint<0> general;

public:
    FUNCTION Dispatch(const Arguments& x, Task task, Arena& arena)
        : x(x), task(task), same_memory(arena), general(x, task, arena) {}

    FUNCTION void run() {
        if (!x.wanted(task.job / x.B, task.job % x.B)) return;
        if (crew::ALONE && x.P == 2) InteriorPoint<crew::ALONE ? 2 : 0>(x, task, same_memory).run();
        else general.run();
    }
};

struct Kernel : InOnePiece {
    using Part = Dispatch;
    static FUNCTION Shape shape(const Arguments& x) {
        return {x.S * x.B, crew::size_for(greater(x.N + x.M, x.K))};
    }
};

}  // namespace

#include "entry.hpp"
