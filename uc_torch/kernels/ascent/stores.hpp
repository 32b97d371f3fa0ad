// How the stores answer prices in the ascent, as stores.py states it. A thread takes a store.
#pragma once
#include "answers.hpp"

enum Flow { CHARGE, DISCHARGE, SPILL, FLOWS };
constexpr double ROUNDING = 1e-7;

// One store in one period, as launch.py stacks it.
struct StoreData {
    double room[FLOWS];
    double gain[FLOWS];
    double cost[FLOWS];
    double holding_cost;
    double keep;
    double inflow;
    double low;
    double high;
};

class StoreAnswers {
    struct EnergyOffer {
        double slope;
        double length;     // MWh
        double undecided;  // the share of the whole offer that this is
        int number;
    };
    struct Corners {
        double least_value;
        double most_value;
    };

    const Arguments& x;
    const int64_t s;  // the scenario
    const int T = x.T;
    const Strand<EnergyOffer> offers;  // [1+3T] rising, from `begin` to `end`
    const Strand<double> taken;        // [1+3T] by number
    const Strand<Corners> corners;     // [T]
    const Strand<double> paid;         // [T] for a MW of the store at hand
    const Sums supply;                 // [T][J+W] to each row
    double* const closing;             // [B] what each gives to its closure
    int begin = 0;
    int end = 0;

    INLINE const StoreData& data_of(int store, int t) const {
        return *reinterpret_cast<const StoreData*>(x.stores.at(s, store, t));
    }
    INLINE double price(int t) const { return paid[t]; }
    INLINE double net_cost(const StoreData& data, int t, int flow) const {
        return data.cost[flow] + (flow == CHARGE ? price(t) : flow == DISCHARGE ? -price(t) : 0);
    }

    // Returns its length.
    INLINE double add_offer(int number, double slope, double length) {
        taken[number] = 0;
        if (length <= 0) return 0;
        int place = end++;
        for (; place > begin && offers[place - 1].slope > slope; --place)
            offers[place] = offers[place - 1];
        offers[place] = {slope, length, 1, number};
        return length;
    }

    // Take up to so many MWh from the offer, and return their share of the whole.
    static INLINE double cut(EnergyOffer& offer, double& wanted, double& removed) {
        const double length = lesser(wanted, offer.length);
        const double share =
            length < offer.length ? offer.undecided * length / offer.length : offer.undecided;
        offer.length -= length;
        offer.undecided -= share;
        wanted -= length;
        removed += length;
        return share;
    }

    // Fills `taken` and `corners`.
    FUNCTION void choose(int store, double lowest, double first_room, double cycle_price) {
        begin = end = 0;
        double offered = add_offer(0, cycle_price, first_room);
        double holding_cost = 0;  // of the period before
        for (int t = 0; t < T; ++t) {
            const StoreData& data = data_of(store, t);
            for (int k = begin; (data.keep != 1 || holding_cost != 0) && k < end; ++k) {
                offers[k].slope = (offers[k].slope + holding_cost) / data.keep;
                offers[k].length *= data.keep;
            }
            holding_cost = data.holding_cost;
            offered *= data.keep;
            lowest = data.keep * lowest + data.inflow;
            for (int m = 0; m < FLOWS; ++m) {
                const double gained = data.room[m] * data.gain[m];
                if (gained == 0) taken[1 + 3 * t + m] = 0;
                else
                    offered += add_offer(1 + 3 * t + m, net_cost(data, t, m) / data.gain[m],
                                         magnitude(gained));
                lowest += lesser(gained, 0.0);
            }
            corners[t] = {-INFINITE, INFINITE};
            double forced = 0;
            double lost = 0;
            for (double excess = lowest + offered - data.high; excess > 0 && end > begin;) {
                if (lesser(excess, offers[end - 1].length) > ROUNDING)
                    corners[t].most_value = offers[end - 1].slope;
                cut(offers[end - 1], excess, lost);
                end -= offers[end - 1].length == 0;
            }
            for (double lacking = data.low - lowest; lacking > 0 && end > begin;) {
                if (lesser(lacking, offers[begin].length) > ROUNDING)
                    corners[t].least_value = offers[begin].slope;
                taken[offers[begin].number] += cut(offers[begin], lacking, forced);
                begin += offers[begin].length == 0;
            }
            lowest += forced;
            offered = end > begin ? offered - forced - lost : 0;
        }
        for (int k = begin; k < end && offers[k].slope + holding_cost < cycle_price; ++k)
            taken[offers[k].number] += offers[k].undecided;
    }

    FUNCTION void find_values(int store, double cycle_price) const {
        double kept = cycle_price;
        for (int t = T - 1; t >= 0; --t) {
            const StoreData& data = data_of(store, t);
            const double value =
                clamp(kept - data.holding_cost, corners[t].least_value, corners[t].most_value);
            x.value(s, t, store) = value;
            kept = data.keep * value;
        }
    }

    // Returns the store's cost net of earnings.
    FUNCTION double answer(int store, int64_t iteration) {
        const bool cyclic = x.cyclic(store);
        const StoreData& last = data_of(store, T - 1);
        const double hours = -last.gain[SPILL];
        const double cycle_price = cyclic ? x.prices(s, T - 1, x.closure(store)) / hours : 0;
        const double first_room = cyclic ? last.high - last.low : 0;
        double first = cyclic ? last.low : x.initial_energy(s, store);
        for (int t = 0; t < T; ++t) {
            paid[t] = 0;
            each_row(x, s, t, [&](int j, int form) {
                paid[t] += x.prices(s, t, j) * x.store_output(store, form);
            });
        }
        choose(store, first, first_room, cycle_price);
        if (is_last(x, iteration)) find_values(store, cycle_price);

        first += first_room * taken[0];
        double level = first;
        double cost = 0;
        for (int t = 0; t < T; ++t) {
            const StoreData& data = data_of(store, t);
            double flows[FLOWS];
            level = data.keep * level + data.inflow;
            for (int m = 0; m < FLOWS; ++m) {
                const double share = taken[1 + 3 * t + m];
                flows[m] = data.room[m] * (m == CHARGE ? share : 1 - share);
                level += data.gain[m] * flows[m];
                cost += net_cost(data, t, m) * flows[m];
            }
            cost += data.holding_cost * level - price(t) * data.room[CHARGE];
            const double given = data.room[CHARGE] - flows[CHARGE] + flows[DISCHARGE];
            each_row(x, s, t, [&](int j, int form) {
                supply[t * output_rows(x) + j][0] += given * x.store_output(store, form);
            });
            if (x.sums_output) x.stored(s, t, store) += given;
        }
        closing[store] = (level - first) / hours;
        return cost + cycle_price * (first - level);
    }

public:
    FUNCTION StoreAnswers(const Arguments& x, int64_t s, Arena& arena)
        : x(x), s(s), offers(arena.take_own<EnergyOffer>(x.B ? 1 + 3 * T : 0)),
          taken(arena.take_own<double>(x.B ? 1 + 3 * T : 0)),
          corners(arena.take_own<Corners>(x.B ? T : 0)), paid(arena.take_own<double>(x.B ? T : 0)),
          supply(x.B ? T * output_rows(x) : 0, arena), closing(arena.take<double>(x.B)) {}

    // What they give to each row goes to `sums` [T][P].
    FUNCTION Totals all(int64_t iteration, double* sums) {
        supply.clear();
        double value = 0;
        double size = 0;
        for (const int store : crew::share(x.B)) {
            const double own = answer(store, iteration);
            value += own;
            size += magnitude(own);
        }
        crew::each(T, [&](int t) {
            hand_over(x, supply, t, sums);
            const double weight = iteration ? 1 - x.supply_memory : 1;
            x.supply(s, t) += weight * (sums[t * x.P + BALANCE] - x.supply(s, t));
        });
        for (const int store : crew::share(x.B))
            if (x.cyclic(store)) sums[(T - 1) * x.P + x.closure(store)] = closing[store];
        return {crew::sum(value), crew::sum(size)};
    }
};
