// Steps of the dual ascent, as definition.py states them, in float64.
#include "answers.hpp"
#include "threads.hpp"

namespace {

constexpr double ROUNDING = 1e-13;
constexpr int BLOCK = 8;  // groups of units summed together, whatever the number of threads
enum Row { BALANCE, RESERVE };

// One period's rows and resources.
class Period {
    const Arguments& x;
    const int64_t s;
    const int t;
    double* const prices = x.prices.at(s, t);
    const double* const room = x.resource_room.at(s, t);
    const double* const offer = x.resource_price.at(s, t);

    // Stop at the last resource's price that the step has crossed.
    FUNCTION double snapped(double before, double after) const {
        double landed = after;
        for (int k = 0; k < x.K; ++k) {
            const bool crossed = room[k] > 0 && (offer[k] - before) * (offer[k] - after) < 0;
            if (crossed && (after > before || landed == after)) landed = offer[k];
        }
        return landed;
    }

    FUNCTION void make_admissible() {
        const double* cap = x.shortfall_price.at(s, t);
        double& capacity = prices[x.J - 1];
        capacity = greater(capacity, 0.0);
        for (int j = BALANCE; j <= RESERVE; ++j) {
            const double excess = greater(prices[j] + capacity - cap[j], 0.0);
            prices[j] = lesser(prices[j] - excess / 2, cap[j]);
        }
        for (int j = RESERVE; j < x.J - 1; ++j) prices[j] = clamp(prices[j], 0.0, cap[j]);
        if (x.allows_surplus) {
            prices[BALANCE] = greater(prices[BALANCE], 0.0);
            prices[RESERVE] = lesser(prices[RESERVE], prices[BALANCE]);
        }
        for (int j = BALANCE; j <= RESERVE; ++j) capacity = lesser(capacity, cap[j] - prices[j]);
    }

    // What is lacking once the resources have answered the price too.
    FUNCTION double after_resources(double lacking) const {
        double cheaper = 0;
        double no_dearer = 0;
        for (int k = 0; k < x.K; ++k) {
            if (offer[k] < prices[BALANCE]) cheaper += room[k];
            if (offer[k] <= prices[BALANCE]) no_dearer += room[k];
        }
        return lacking - clamp(lacking, cheaper, no_dearer);
    }

public:
    FUNCTION Period(const Arguments& x, int64_t s, int t) : x(x), s(s), t(t) {}

    FUNCTION double step_size(double rate) const {
        double sum = 0;
        for (int j = 0; j < x.J; ++j) sum += __builtin_fabs(prices[j]);
        return rate * (x.price_scale(s) + sum);
    }

    FUNCTION double system_value() const {
        double value = x.resource_cost(s, t);
        for (int j = 0; j < x.J; ++j) value += prices[j] * x.need(s, t, j);
        for (int k = 0; k < x.K; ++k) value -= room[k] * greater(prices[BALANCE] - offer[k], 0.0);
        return value;
    }

    // One step of Adam, for what the units have given [J].
    FUNCTION void move(const double* given, double size, bool first) {
        const double before = prices[BALANCE];
        for (int j = 0; j < x.J; ++j) {
            double slope = x.need(s, t, j) - given[j];
            if (j == BALANCE) slope = after_resources(slope);
            double& mean = x.slope(s, t, j);
            double& square = x.square(s, t, j);
            mean = x.momentum * mean + (1 - x.momentum) * slope;
            square = first ? slope * slope : x.memory * square + (1 - x.memory) * slope * slope;
            prices[j] += size * mean / (__builtin_sqrt(square) + 1e-30);
        }
        prices[BALANCE] = snapped(before, prices[BALANCE]);
        make_admissible();
    }
};

// The ascent of one scenario at a time, on some threads.
class Ascent {
    const Arguments& x;
    const int threads;
    const int blocks = (x.V + BLOCK - 1) / BLOCK;
    const int64_t plane = x.T * x.J;
    const int64_t answer_bytes = bytes_of<Answers>(x);
    char* const answer_room;  // [threads]
    Totals* const totals;     // [blocks]
    double* const given;      // [blocks][T][J]
    double* const step_size;  // [T]

public:
    Ascent(const Arguments& x, int threads, Arena& arena)
        : x(x), threads(threads), answer_room(arena.take<char>(threads * answer_bytes)),
          totals(arena.take<Totals>(blocks)), given(arena.take<double>(blocks * plane)),
          step_size(arena.take<double>(x.T)) {}

    void step(int64_t s, int64_t iteration) {
        const double rate = x.first_rate * __builtin_exp(x.decay * iteration);
        for (int t = 0; t < x.T; ++t) step_size[t] = Period(x, s, t).step_size(rate);

        for_each(blocks, threads, [&](int64_t block, int worker) {
            Arena arena{answer_room + worker * answer_bytes};
            const int first = block * BLOCK;
            const int last = lesser<int>(first + BLOCK, x.V);
            totals[block] =
                Answers(x, arena).of(s, first, last, iteration, step_size, given + block * plane);
        });
        Totals sum = totals[0];
        for (int block = 1; block < blocks; ++block) {
            sum.value += totals[block].value;
            sum.magnitude += totals[block].magnitude;
            for (int64_t e = 0; e < plane; ++e) given[e] += given[block * plane + e];
        }

        for (int t = 0; t < x.T; ++t) {
            Period period(x, s, t);
            const double charged = period.system_value();
            sum.value += charged;
            sum.magnitude += __builtin_fabs(charged);
            period.move(given + t * x.J, step_size[t], iteration == 0);
        }
        x.bound(s) = greater(sum.value - ROUNDING * sum.magnitude, x.bound(s));
    }
};

}  // namespace

extern "C" int64_t scratch_bytes(const Arguments* x, int threads) {
    const Crews crews(x->S, threads);
    return crews.count * bytes_of<Ascent>(*x, crews.size);
}

extern "C" void run(const Arguments* x, char* scratch, int threads) {
    const Crews crews(x->S, threads);
    const int64_t bytes = bytes_of<Ascent>(*x, crews.size);
    for_each(x->S, crews.count, [&](int64_t s, int crew) {
        Arena arena{scratch + crew * bytes};
        Ascent ascent(*x, crews.size, arena);
        for (int64_t k = 0; k < x->count; ++k) ascent.step(s, x->first + k);
    });
}
