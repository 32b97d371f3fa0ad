// A network in the ascent, as lines.py states it. Its rows follow the others in each period.
#pragma once
#include "prices.hpp"
#include "reals.hpp"

INLINE int rows_of(const Arguments& x) { return x.J + x.W; }

// The watched rows of one period.
class Lines {
    const Arguments& x;
    const int64_t s;
    const int t;
    const int64_t* const watched = x.watched.at(s, t);
    double* const tolls = x.tolls.at(s, t);  // [W][3] with the means of the slope and its square

    // Whether the tolls could lift some bus's price above that of shedding.
    INLINE bool may_shed(double energy) const {
        for (int w = 0; w < x.W && watched[w]; ++w)
            energy += magnitude(toll(w)) * x.most_relief(watched[w]);
        return energy > x.injector_price(s, t, x.I - 1);
    }

public:
    FUNCTION Lines(const Arguments& x, int64_t s, int t) : x(x), s(s), t(t) {}

    INLINE double toll(int place) const { return tolls[3 * place]; }

    // What a MW pays, for a group whose shift factors are [Q][PACK].
    INLINE Reals charged(const double* shift) const {
        Reals total{};
        for (int w = 0; w < x.W && watched[w]; ++w)
            total += toll(w) * load(shift + watched[w] * PACK);
        return total;
    }

    // Hands `take` each row's place and the group's shift factors there.
    template <class Take>
    INLINE void each_row(const double* shift, Take take) const {
        for (int w = 0; w < x.W && watched[w]; ++w) take(w, load(shift + watched[w] * PACK));
    }

    // The injectors answer the prices, and add to what is given [J+W]. Returns the network's part
    // of L.
    FUNCTION double answer(double* given) const {
        double value = 0;
        for (int w = 0; w < x.W && watched[w]; ++w) value -= toll(w) * x.headroom(s, t, w);
        const double energy = x.prices(s, t, BALANCE);
        const double capacity = x.prices(s, t, x.J - 1);
        const bool sheds = x.first_shed < x.I && may_shed(energy + capacity);
        const int groups = groups_of(WIDTH, sheds ? x.I : x.first_shed);
        for (int group = 0; group < groups; ++group) {
            const Slot slot(group);
            const int first = slot.first_unit();
            const int count = x.I - first;
            const double* shift = x.injector_shift.at(slot.pack) + slot.lane;
            const Reals on_balance = load(x.on_balance.at(first), count);
            const Reals on_capacity = load(x.on_capacity.at(first), count);
            const Reals earning = energy * on_balance + capacity * on_capacity - charged(shift) -
                                  load(x.injector_price.at(s, t, first), count);
            const Reals used = only(earning > 0, load(x.injector_room.at(s, t, first), count));
            if (!any(used > 0)) continue;
            value -= sum(used * earning);
            given[BALANCE] += sum(used * on_balance);
            given[x.J - 1] += sum(used * on_capacity);
            each_row(shift, [&](int w, Reals factor) { given[x.J + w] += sum(factor * used); });
            double* so_far = x.injected.at(s, t, first);
            store(so_far, load(so_far, count) + used, count);
        }
        return value;
    }

    // One step of Adam, for what is given [J+W].
    FUNCTION void move(const double* given, double rate) const {
        for (int w = 0; w < x.W && watched[w]; ++w) {
            double* own = tolls + 3 * w;
            const double size = x.toll_rate * rate * (x.price_scale(s) + magnitude(own[0]));
            const double slope = given[x.J + w] - x.headroom(s, t, w);
            own[0] += size * adam_step(x, slope, own[1], own[2], own[2] == 0);
            if (!x.is_equation(s, t, w)) own[0] = greater(own[0], 0.0);
        }
        for (int first = 0, end = 0; first < x.W && watched[first]; first = end) {
            double together = 0;
            for (; end < x.W && x.first_of_line(s, t, end) == first; ++end) together += toll(end);
            const double most = x.overflow_price(s, t, first);
            for (int w = first; together > most && w < end; ++w) tolls[3 * w] *= most / together;
        }
    }
};
