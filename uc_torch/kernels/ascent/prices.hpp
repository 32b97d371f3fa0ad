// One period's rows in the ascent: what they lack, and how their prices move.
#pragma once
#include "reals.hpp"
#include "work.hpp"

enum Row { BALANCE, RESERVE, CAPACITY, SYSTEM_ROWS };
constexpr double NO_MISS = 1e-7;      // MW: a smaller subgradient is rounding
constexpr double AT_THE_CAP = 1e-12;  // of its price: shedding that earns no more is not used

INLINE double rate_at(const Arguments& x, int64_t iteration) {
    return x.first_rate * STANDARD(exp)(x.decay * iteration);
}

INLINE bool is_last(const Arguments& x, int64_t iteration) {
    return iteration + 1 == x.first + x.count - x.shares;
}

// The rows that count output. The stores' closures follow them.
INLINE int output_rows(const Arguments& x) { return x.J + x.W; }

// Hands `take` the place of each row that was added to a period, and its form among the Z.
template <class Take>
INLINE void each_added_row(const Arguments& x, int64_t s, int t, Take take) {
    const int64_t* form = x.form.at(s, t);
    for (int w = 0; w < x.W && form[w]; ++w) take(x.J + w, x.J + form[w]);
}

// The same for all that count output.
template <class Take>
INLINE void each_row(const Arguments& x, int64_t s, int t, Take take) {
    for (int j = 0; j < x.J; ++j) take(j, j);
    each_added_row(x, s, t, take);
}

class Period {
    const Arguments& x;
    const int64_t s;
    const int t;
    double* const prices = x.prices.at(s, t);
    const double* const room = x.injection_room.at(s, t);
    const double* const offer = x.injection_price.at(s, t);

    // Whether the prices could lift some bus's above that of shedding.
    INLINE bool may_shed() const {
        double most = 0;
        each_row(x, s, t,
                 [&](int j, int form) { most += magnitude(prices[j]) * x.of_shedding(form); });
        return x.first_shed < x.I && most > offer[x.I - 1];
    }

    // Hands `take` the first of each group of so many injections, their earnings, and their room.
    template <class Take>
    INLINE void each_group(int count, Take take) const {
        for (int first = 0; first < count; first += WIDTH) {
            const Slot slot(first / WIDTH);
            const Fields coefficients = slot.in(x.injection_output.at(slot.pack));
            Reals paid{};
            each_row(x, s, t, [&](int j, int form) { paid += prices[j] * coefficients[form]; });
            take(first, paid - load(offer + first, count - first),
                 load(room + first, count - first));
        }
    }

    INLINE void inject(int first, Reals used, double* lacking) const {
        if (!any(used > 0)) return;
        const Slot slot(first / WIDTH);
        const Fields coefficients = slot.in(x.injection_output.at(slot.pack));
        each_row(x, s, t, [&](int j, int form) { lacking[j] -= sum(coefficients[form] * used); });
        if (!x.sums_output) return;
        double* so_far = x.injected.at(s, t, first);
        store(so_far, load(so_far, x.I - first) + used, x.I - first);
    }

    // Returns what they earn. Renewables that just break even give what the balance lacks.
    FUNCTION double let_injections_answer(double* lacking) const {
        double earned = 0;
        double undecided = 0;
        each_group(may_shed() ? x.I : x.first_shed, [&](int first, Reals earning, Reals room) {
            const Reals place = by_lane<Reals>([&](int lane) { return double(first + lane); });
            const Reals least =
                only(place >= double(x.first_shed), each(AT_THE_CAP * offer[x.I - 1]));
            earned += sum(room * greater(earning, Reals{}));
            undecided += sum(only((earning == 0) & (place < double(x.renewables)), room));
            inject(first, only(earning > least, room), lacking);
        });
        if (undecided == 0 || lacking[BALANCE] <= 0) return earned;
        const double share = lesser(lacking[BALANCE] / undecided, 1.0);
        each_group(x.renewables, [&](int first, Reals earning, Reals room) {
            inject(first, only(earning == 0, share * room), lacking);
        });
        return earned;
    }

    // Where a step of the price of energy last crosses a renewable's, or else its end.
    FUNCTION double at_last_offer(double before, double after) const {
        double landed = before;
        for (int k = 0; k < x.renewables; ++k)
            if (room[k] > 0 && (offer[k] - landed) * (offer[k] - after) < 0) landed = offer[k];
        return landed == before ? after : landed;
    }

    // One step of Adam.
    INLINE void move(int j, double lacking, double size, bool is_first) const {
        const double old = prices[j];
        const double spare = x.spare(s, t, j);
        // A negative price is that of the upper bound. At zero, only the bound that is missed
        // counts.
        double subgradient = old > 0 || spare == INFINITE ? lacking
                             : old < 0                    ? lacking + spare
                                                          : lacking - clamp(lacking, -spare, 0.0);
        if (magnitude(subgradient) <= NO_MISS) subgradient = 0;
        double& mean = x.subgradient(s, t, j);
        double& square = x.square(s, t, j);
        mean = x.momentum * mean + (1 - x.momentum) * subgradient;
        // A new round keeps the mean, which a subgradient near zero must not blow up.
        square = is_first || square == 0
                     ? greater(subgradient * subgradient, mean * mean)
                     : x.memory * square + (1 - x.memory) * subgradient * subgradient;
        double next = old + size * mean / (square_root(square) + 1e-30);
        if (spare > 0 && old * next < 0) next = 0;
        if (j == BALANCE) next = at_last_offer(old, next);
        const double cap = x.miss_price(s, t, j);
        prices[j] = clamp(next, spare == INFINITE ? 0 : -cap, cap);
    }

    // As `admissible` in definition.py.
    FUNCTION void share_caps() const {
        const double cap[] = {x.price_cap(s, t), x.miss_price(s, t, RESERVE)};
        for (int j = BALANCE; j <= RESERVE; ++j) {
            const double excess = greater(prices[j] + prices[CAPACITY] - cap[j], 0.0);
            prices[j] = lesser(prices[j] - excess / 2, cap[j]);
        }
        prices[RESERVE] = greater(prices[RESERVE], 0.0);
        if (x.allows_surplus) {
            prices[BALANCE] = greater(prices[BALANCE], 0.0);
            prices[RESERVE] = lesser(prices[RESERVE], prices[BALANCE]);
        }
        for (int j = BALANCE; j <= RESERVE; ++j)
            prices[CAPACITY] = lesser(prices[CAPACITY], cap[j] - prices[j]);

        double* added = prices + x.J;
        for (int first = 0, end = 0; first < x.W && x.form(s, t, first); first = end) {
            double together = 0;
            for (; end < x.W && x.owner(s, t, end) == first; ++end) together += added[end];
            const double most = x.miss_price(s, t, x.J + first);
            for (int w = first; together > most && w < end; ++w) added[w] *= most / together;
        }
    }

public:
    FUNCTION Period(const Arguments& x, int64_t s, int t) : x(x), s(s), t(t) {}

    // The size of a step of the system's rows.
    FUNCTION double step_size(double rate) const {
        double sum = 0;
        for (int j = 0; j < SYSTEM_ROWS; ++j) sum += magnitude(prices[j]);
        return rate * (x.price_scale(s) + sum);
    }

    // Turns what units and stores have given [P] into what each row lacks, once the injections have
    // answered too. Returns `system_value` of definition.py.
    FUNCTION double settle(double* given) const {
        double value = x.base_cost(s, t);
        for (int j = 0; j < x.P; ++j) {
            value += prices[j] * x.need(s, t, j);
            if (prices[j] < 0 && x.closes(t, j)) value += prices[j] * x.spare(s, t, j);
            given[j] = x.need(s, t, j) - given[j];
        }
        return x.I ? value - let_injections_answer(given) : value;
    }

    // For what each row's block lacks [P].
    FUNCTION void move_all(const double* lacking, double rate, bool is_first) const {
        const double system_size = step_size(rate);
        auto step = [&](int j, int) {
            const double own_size = x.limit_rate * rate * (x.price_scale(s) + magnitude(prices[j]));
            move(j, lacking[j], j < SYSTEM_ROWS ? system_size : own_size, is_first);
        };
        each_row(x, s, t, step);
        for (int j = output_rows(x); j < x.P; ++j) step(j, 0);
        share_caps();
    }
};
