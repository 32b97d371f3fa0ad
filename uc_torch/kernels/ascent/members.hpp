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

// For what the members have given, [parts][T][J+W]. Each thread adds its periods' charges to `own`.
FUNCTION void move_prices(const Arguments& x, int64_t s, int64_t iteration, double* given,
                          int parts, Totals& own) {
    const int plane = x.T * rows_of(x);
    crew::each(plane, [&](int row) {
        for (int part = 1; part < parts; ++part) given[row] += given[part * plane + row];
    });
    const double rate = rate_at(x, iteration);
    for (const int t : crew::share(x.T)) {
        Period period(x, s, t);
        double* to_rows = given + t * rows_of(x);
        double charged = period.system_value();
        if (x.has_grid) {
            const Lines lines(x, s, t);
            charged += lines.answer(to_rows);
            lines.move(to_rows, rate);
        }
        own.add({charged, magnitude(charged)});
        period.move(to_rows, period.step_size(rate), iteration == 0);
    }
}
