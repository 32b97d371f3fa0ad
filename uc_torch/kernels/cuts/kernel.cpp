// The units' cuts, as definition.py and `net_cost` in compiled/levels.py state them.
// Cuts fill the vector lanes. A job is one period of one run, and a crew shares its units and cuts.
#include "reals.hpp"
#include "work.hpp"

namespace {

enum Counted { OUTPUT, RESERVE, ON, STARTS };
constexpr int FIRST = 1;  // the level of a period with a start

class Cuts {
    const Arguments& x;
    const int64_t s;  // the scenario
    const int64_t r;  // its run
    const int64_t t;

    INLINE Reals fuel_cost(int n, Reals power) const {
        Reals cost =
            x.constant(s, t, n) + power * (x.linear(s, t, n) + x.quadratic(s, t, n) * power);
        for (int g = 0; g < x.G; ++g)
            cost +=
                x.slope(s, t, n, g) * clamp(power - x.start(n, g), Reals{}, each(x.width(n, g)));
        return cost + x.surcharge(s, t, n) * greater(power - x.export_limit(s, t, n), Reals{});
    }

    INLINE Reals best_output(int n, double high, Reals price) const {
        const Reals most = unlimited_output(n, high, price);
        const double surcharge = x.surcharge(s, t, n);
        if (surcharge == 0) return most;
        return clamp(each(x.export_limit(s, t, n)), unlimited_output(n, high, price - surcharge),
                     most);
    }

    INLINE Reals unlimited_output(int n, double high, Reals price) const {
        const double low = x.p_min(s, t, n);
        const double linear = x.linear(s, t, n);
        const double quadratic = x.quadratic(s, t, n);
        Reals power;
        if (x.G && x.width(n, 0) > 0) {
            power = each(x.start(n, 0));
            for (int g = 0; g < x.G; ++g)
                power += only(price > x.slope(s, t, n, g), each(x.width(n, g)));
        } else if (quadratic > 0) {
            power = (price - linear) / (2 * quadratic);
        } else {
            power = where(price > linear, each(high), each(low));
        }
        return clamp(power, each(low), each(high));
    }

    // Hands `keep` each level, and the unit's net cost there at the cuts from k on.
    template <class Keep>
    INLINE void net_costs(int n, int k, Keep keep) const {
        const double* congestion = x.congestion.at(s, r, t, n);
        Reals energy = x.X > 1 ? load(congestion + k) : each(*congestion);
        Reals reserve{};
        Reals for_running{};
        Reals for_start{};
        for (int j = 0; j < x.J; ++j) {
            const Reals price = load(x.prices.at(s, r, t, j) + k);
            const double* counted = x.coefficients.at(n, j);
            energy += price * counted[OUTPUT];
            reserve += price * counted[RESERVE];
            if (!x.counts_bits) continue;
            for_running += price * counted[ON];
            for_start += price * counted[STARTS];
        }
        const double p_min = x.p_min(s, t, n);
        const double money = x.money(s);
        if (!x.has_ramps) {
            const double highest = p_min + x.ceiling(s, 0, t, n);
            const Reals price = energy - reserve;
            const Reals power = best_output(n, highest, price);
            const Reals earned = price * power + reserve * highest + for_running;
            return keep(0, (fuel_cost(n, power) - earned) / money);
        }

        const double up = x.up(s, t, n);
        const double next_up = t + 1 < x.T ? x.up(s, t + 1, n) : 0;
        const double next_down = t + 1 < x.T ? x.down(s, t + 1, n) : 0;
        const Reals ceiling_price = greater(reserve - up, Reals{});
        const Reals price = energy - ceiling_price - up + next_up - next_down + x.down(s, t, n);
        const Reals power = best_output(n, x.p_max(s, t, n), price);
        const Reals wanted = power - p_min;
        const Reals unlimited_fuel = fuel_cost(n, power);
        for (int level = 0; level < x.L; ++level) {
            const Reals floor = each(x.floor(s, level, t, n));
            const Reals top = each(x.top(s, level, t, n));
            Reals fuel = where(wanted > top, each(x.top_cost(s, level, t, n)), unlimited_fuel);
            fuel = where(wanted < floor, each(x.floor_cost(s, level, t, n)), fuel);
            const Reals earned = energy * p_min + price * clamp(wanted, floor, top) +
                                 ceiling_price * x.ceiling(s, level, t, n) +
                                 (up * x.rise(s, level, t, n) + next_down * x.fall(s, level, t, n));
            const Reals for_bits = level == FIRST ? for_running + for_start : for_running;
            keep(level, (fuel + x.barrier(s, level, t, n) - earned - for_bits) / money);
        }
    }

public:
    FUNCTION Cuts(const Arguments& x, Task task, Arena&)
        : x(x), s(task.job / x.T / x.R), r(task.job / x.T % x.R), t(task.job % x.T) {}

    FUNCTION void run() {
        crew::each(x.N, [&](int n) {
            net_costs(n, 0,
                      [&](int level, Reals cost) { *x.central.at(s, r, n, t, level) = cost[0]; });
        });
        const int groups = x.K / WIDTH;
        for (const int item : crew::share(x.N * groups)) {
            const int n = item / groups;
            const int k = item % groups * WIDTH;
            net_costs(n, k, [&](int level, Reals cost) {
                const Reals beyond = cost - *x.central.at(s, r, n, t, level);
                float* to = x.beyond.at(s, r, n, t, level) + k;
                for (int lane = 0; lane < WIDTH; ++lane) to[lane] = beyond[lane];
                if (k == 0) to[0] = 0;  // whatever the rounding
            });
        }
    }
};

struct Kernel : InOnePiece {
    using Part = Cuts;
    static FUNCTION Shape shape(const Arguments& x) {
        Shape shape{x.S * x.R * x.T, crew::size_for(x.N * x.K)};
        shape.lot = lot_of(x.N * x.L * x.K);
        return shape;
    }
};

}  // namespace

#include "entry.hpp"
