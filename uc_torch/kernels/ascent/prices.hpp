// How the rows' prices move in the ascent.
#pragma once
#include "work.hpp"

enum Row { BALANCE, RESERVE };

INLINE double rate_at(const Arguments& x, int64_t iteration) {
    return x.first_rate * STANDARD(exp)(x.decay * iteration);
}

INLINE bool is_last(const Arguments& x, int64_t iteration) {
    return iteration + 1 == x.first + x.count - x.shares;
}

// The step for a slope, as a share of the step size. It updates the running means.
INLINE double adam_step(const Arguments& x, double slope, double& mean, double& square,
                        bool first) {
    mean = x.momentum * mean + (1 - x.momentum) * slope;
    // A new round keeps the mean, which a slope near zero must not blow up.
    const double fresh = slope * slope > mean * mean ? slope * slope : mean * mean;
    square = first ? fresh : x.memory * square + (1 - x.memory) * slope * slope;
    return mean / (square_root(square) + 1e-30);
}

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
        for (int j = 0; j < x.J; ++j) sum += magnitude(prices[j]);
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
            prices[j] += size * adam_step(x, slope, x.slope(s, t, j), x.square(s, t, j), first);
        }
        prices[BALANCE] = snapped(before, prices[BALANCE]);
        make_admissible();
    }
};
