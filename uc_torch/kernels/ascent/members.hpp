// One scenario's units and stores answer its prices, which then move.
#pragma once
#include "stores.hpp"

class Members {
    const Arguments& x;
    const int64_t s;          // the scenario
    double* const step_size;  // [T]

public:
    Answers units;
    StoreAnswers stores;

    FUNCTION Members(const Arguments& x, int64_t s, Arena& arena)
        : x(x), s(s), step_size(arena.take_near<double>(x.T)), units(x, s, arena),
          stores(x, s, arena) {}

    // As `Answers::of`.
    FUNCTION Totals of_units(int first, int count, int64_t iteration, double* given,
                             const Plan* plan = nullptr) {
        const double rate = rate_at(x, iteration);
        crew::each(x.T, [&](int t) { step_size[t] = Period(x, s, t).step_size(rate); });
        return units.of(first, count, iteration, step_size, given, plan);
    }
};

// Each period's entry of lacking [T][P] becomes the sum of its block.
FUNCTION void add_up_blocks(const Arguments& x, double* lacking) {
    crew::each(x.P, [&](int j) {
        double total = 0;
        for (int t = 0, first = 0; t < x.T; ++t) {
            total += lacking[t * x.P + j];
            if (!x.closes(t, j) && t + 1 < x.T) continue;
            for (; first <= t; ++first) lacking[first * x.P + j] = total;
            total = 0;
        }
    });
}

// For what the members have given, [parts][T][P]. Each thread adds its periods' part of L to `own`.
FUNCTION void move_prices(const Arguments& x, int64_t s, int64_t iteration, double* given,
                          int parts, Totals& own) {
    const int plane = x.T * x.P;
    crew::each(plane, [&](int row) {
        for (int part = 1; part < parts; ++part) given[row] += given[part * plane + row];
    });
    for (const int t : crew::share(x.T)) {
        const double value = Period(x, s, t).settle(given + t * x.P);
        own.add({value, magnitude(value)});
    }
    if (x.has_blocks) add_up_blocks(x, given);
    const double rate = rate_at(x, iteration);
    for (const int t : crew::share(x.T))
        Period(x, s, t).move_all(given + t * x.P, rate, iteration == 0);
}
