// The exact dispatch by Mehrotra's interior-point method, as definition.py states it.
#include "newton.hpp"
#include "threads.hpp"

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

template <int ROWS>
class InteriorPoint : public Newton<ROWS> {
    using Base = Newton<ROWS>;
    using Base::band, Base::prices, Base::price_steps, Base::given, Base::moved, Base::diagonal;
    using Base::x, Base::T, Base::J, Base::s, Base::b, Base::groups, Base::group_count, Base::need,
        Base::ranges;
    double* const place;  // [T] of each first price, on the scale of sinh
    int64_t bound_count = 0;

    template <class Visit>
    INLINE void each_cell(Visit visit) {
        for (Group* group = groups; group < groups + group_count; ++group)
            for (Cell* cell = group->begin; cell < group->end; ++cell) visit(*group, *cell);
    }

    // Bisect for the price at which the merit order, ramps apart, meets demand.
    FUNCTION void guess_prices() {
        const double scale = x.price_scale(s);
        fill(prices, T * J, FIRST_RESERVE_PRICE * scale);
        fill(place, T, 0.0);
        for (int halving = 0; halving <= PRICE_HALVINGS; ++halving) {
            for (int t = 0; t < T; ++t) prices[t * J] = scale * __builtin_sinh(place[t]);
            if (halving == PRICE_HALVINGS) return;
            fill(given, T, Reals{});
            each_cell([&](const Group& group, const Cell& cell) {
                const Reals paid = group.on_output[0] * prices[cell.t * J];
                Reals supply{};
                for (const Segment* g = cell.segments; g < cell.segments + cell.segment_count; ++g)
                    supply +=
                        only(paid > g->cost + 0.5 * g->curvature * g->upper.slack, g->upper.slack);
                given[cell.t] += group.on_output[0] * supply;
            });
            for (int t = 0; t < T; ++t)
                place[t] +=
                    (sum(given[t]) < need[t * J] ? PRICE_RANGE : -PRICE_RANGE) / (2 << halving);
        }
    }

    static INLINE void centre(Bound& bound, Flags real, Reals slack, double barrier) {
        bound.slack = only(real, slack);
        bound.dual = only(real, barrier / where(real, slack, each(1)));
        bound.slack_step = bound.dual_step = Reals{};
    }

    // Put each segment where it would be on the central path at those prices:
    // barrier / value − barrier / (width − value) = its cost less its price.
    FUNCTION void start(double barrier) {
        Flags count{};
        each_cell([&](const Group& group, Cell& cell) {
            Reals paid{};
            for (int j = 0; j < J; ++j)
                paid += (group.on_output[j] - group.on_reserve[j]) * prices[cell.t * J + j];
            cell.output = cell.step = cell.reserve_step = Reals{};
            for (Segment* g = cell.segments; g < cell.segments + cell.segment_count; ++g) {
                const Reals width = g->upper.slack;
                const Reals dearness =
                    (g->cost + 0.5 * g->curvature * width - paid) * width / (2 * barrier);
                Reals root = 1 + dearness * dearness;
                for (int lane = 0; lane < WIDTH; ++lane) root[lane] = __builtin_sqrt(root[lane]);
                const Reals near = width / (1 + magnitude(dearness) + root);
                centre(g->lower, width > 0, where(dearness > 0, near, width - near), barrier);
                centre(g->upper, width > 0, where(dearness > 0, width - near, near), barrier);
                cell.output += g->lower.slack;
                count -= 2 * (width > 0);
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
        bound_count = count[0] + count[1] + count[2] + count[3];
    }

    FUNCTION Measures linearise(Steps steps) {
        for (int row = 0; row < T * J; ++row) prices[row] += steps.dual * price_steps[row];
        fill(given, T * J, Reals{});
        fill(moved, T * J, Reals{});
        fill(diagonal, T * J * J, Reals{});
        band.clear();
        Measures measures;
        for (int g = 0; g < group_count; ++g) {
            this->move_and_factor(groups[g], steps, measures);
            this->add_drift(groups[g]);
            this->add_response(groups[g]);
        }
        return measures;
    }

    FUNCTION void factor() {
        for (int row = 0; row < T * J; ++row)
            for (int k = 0; k <= row % J; ++k)
                band.row(row)[row - row % J + k] = sum(diagonal[row * J + k]);
        band.width = greater(band.width, J - 1);
        band.factor();
    }

    FUNCTION Ratios find_direction() {
        for (int row = 0; row < T * J; ++row)
            price_steps[row] = need[row] - sum(given[row]) - sum(moved[row]);
        band.solve(price_steps);
        Ratios ratios;
        for (int g = 0; g < group_count; ++g) this->find_steps(groups[g], ratios);
        return ratios;
    }

    static FUNCTION Steps longest(const Ratios& ratios, double share) {
        return {lesser(1.0, share / greater(highest(-ratios.primal), 1e-30)),
                lesser(1.0, share / greater(highest(-ratios.dual), 1e-30))};
    }

    FUNCTION Steps predict_and_correct(double gap) {
        factor();
        const Ratios predictor = find_direction();
        const Steps far = longest(predictor, 1);
        // In the predictor the two shares of a bound add up to −1.
        const double first = sum(predictor.first);
        const double left = gap + far.primal * first - far.dual * (gap + first) +
                            far.primal * far.dual * sum(predictor.second);
        const double fall = clamp(left / gap, 0.0, 1.0);
        // A predictor that cannot go far says little about the products at the end of a step.
        const Target target{fall * fall * fall * gap / bound_count,
                            lesser(1.0, 4 * __builtin_sqrt(far.primal * far.dual))};
        fill(moved, T * J, Reals{});
        for (int g = 0; g < group_count; ++g) {
            this->find_corrector_forces(groups[g], target);
            this->add_drift(groups[g]);
        }
        return longest(find_direction(), TO_BOUNDARY);
    }

    // How far the present point is from a solution, in units of the tolerances.
    FUNCTION double error_of(const Measures& measures) const {
        double miss = highest(measures.link_miss);
        double doubt = sum(measures.doubt);
        for (int row = 0; row < T * J; ++row) {
            const double lacking = __builtin_fabs(need[row] - sum(given[row]));
            miss = greater(miss, lacking - 1e-13 * __builtin_fabs(need[row]));
            doubt += lacking * lesser(__builtin_fabs(prices[row]), 100 * x.price_scale(s));
        }
        const double size =
            __builtin_fabs(this->fixed_cost + sum(measures.cost)) + 0.03 * sum(measures.penalty);
        const double error =
            greater(miss / x.power_tolerance,
                    doubt / (x.tolerance * (size + x.price_scale(s) * x.power_scale)));
        return doubt == doubt ? error : INFINITE;
    }

    FUNCTION void report(const Measures& measures) {
        __builtin_memset(x.power.at(s, b), 0, T * x.N * sizeof(double));
        __builtin_memset(x.others.at(s, b), 0, T * x.M * sizeof(double));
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
        copy(prices, T * J, x.prices.at(s, b));
        x.objective(s, b) = this->fixed_cost + sum(measures.cost + measures.penalty);
    }

    FUNCTION bool has_wild_prices() const {
        for (int row = 0; row < T * J; ++row)
            if (__builtin_fabs(prices[row]) > WILD_PRICE * x.price_scale(s)) return true;
        return false;
    }

    // Iterate from the present prices, and return whether that has led to a solution.
    FUNCTION bool converges(double barrier, bool is_bold) {
        if (is_bold && has_wild_prices()) return false;
        start(barrier);
        band.clear_all();
        fill(price_steps, T * J, 0.0);
        Steps steps{};
        double best = USABLE;
        int best_at = -1;
        for (int iteration = 0;; ++iteration, ++x.iterations(s, b)) {
            const Measures measures = linearise(steps);
            const double error = error_of(measures);
            if (error < best) {
                best = error;
                best_at = iteration;
                report(measures);
            }
            if (error <= 1 || (best_at >= 0 && iteration >= best_at + PATIENCE)) return true;
            if (iteration == x.most_iterations || error == INFINITE) return best_at >= 0;
            if (is_bold && error > FAR_OUT && has_wild_prices()) return false;
            steps = predict_and_correct(sum(measures.gap));
        }
    }

public:
    FUNCTION InteriorPoint(const Arguments& x, Arena& arena)
        : Base(x, arena), place(arena.take<double>(T)) {}

    // A bold start, near the merit order, halves the iterations of a commitment that lacks nothing.
    // Any other begins again from a barrier at which even the penalties are small.
    FUNCTION void solve(int64_t scenario, int64_t commitment) {
        this->lay_out(scenario, commitment);
        guess_prices();
        x.converged(s, b) = converges(FIRST_BARRIER * x.price_scale(s) * x.power_scale, true);
        if (x.converged(s, b)) return;
        this->lay_out(scenario, commitment);
        fill(prices, T * J, 0.0);
        x.converged(s, b) = converges(x.dearest(s) * x.power_scale, false);
    }
};

}  // namespace

extern "C" int64_t scratch_bytes(const Arguments* x, int threads) {
    return lesser<int64_t>(threads, x->S * x->B) * bytes_of<InteriorPoint<0>>(*x);
}

extern "C" void run(const Arguments* x, char* scratch, int threads) {
    const int64_t jobs = x->S * x->B;
    const int64_t bytes = bytes_of<InteriorPoint<0>>(*x);
    for_each(jobs, threads, [&](int64_t job, int worker) {
        if (!x->wanted(job / x->B, job % x->B)) return;
        Arena arena{scratch + (jobs < threads ? job : worker) * bytes};
        if (x->J == 2) InteriorPoint<2>(*x, arena).solve(job / x->B, job % x->B);
        else InteriorPoint<0>(*x, arena).solve(job / x->B, job % x->B);
    });
}
