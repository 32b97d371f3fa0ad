// The dispatch at equal marginal cost, as definition.py states it. Units fill the vector lanes.
// A job is one commitment, and a crew shares its periods.
#include "reals.hpp"
#include "work.hpp"

namespace {

enum Row { BALANCE, RESERVE };
// A group's fields. Its best output at a price is base + give · (price − linear) + the width of
// each step that pays; the steps follow as pairs of slope and width.
enum Offer { LOW, HIGH, AVAILABLE, HOLDS, BASE, LINEAR, GIVE, FIRST_STEP };

struct Order {
    const double* offers;  // [V][F][PACK]
    const double* stops;
    const uint8_t* generous;
    int count;
};

struct Probe {
    double total;
    int place;
};

class Merit {
    const Arguments& x;
    const int64_t s;  // the scenario
    const int64_t b;  // its commitment
    const int V = groups_of(WIDTH, x.N);
    const int F = x.F;
    // Of the period at hand, each [V]:
    const Strand<Flags> running;
    const Strand<Flags> chosen;  // some of those
    const Strand<Reals>
        probed;  // [3][V] outputs at the stop below, the stop above, and the next tried
    const Strand<Reals> result;
    const Strand<Reals> second;
    const double* room = nullptr;
    const double* offer = nullptr;

    INLINE Reals field(const Order& order, int v, int f) const {
        const Slot slot(v);
        return slot.in(order.offers + int64_t(slot.pack) * F * PACK)[f];
    }

    // The total at a price. The outputs go to a place in `probed`.
    INLINE double offered(const Order& order, Strand<Flags> who, int injections, double price,
                          bool generous, int place) const {
        const double threshold = generous ? STANDARD(nextafter)(price, INFINITE) : price;
        Reals total{};
        for (int v = 0; v < V; ++v) {
            Reals power =
                field(order, v, BASE) + field(order, v, GIVE) * (price - field(order, v, LINEAR));
            for (int f = FIRST_STEP; f < F; f += 2)
                power += only(threshold > field(order, v, f), field(order, v, f + 1));
            power = only(who[v], clamp(power, field(order, v, LOW), field(order, v, HIGH)));
            probed[place * V + v] = power;
            total += power;
        }
        double all = sum(total);
        for (int k = 0; k < injections; ++k) all += threshold > offer[k] ? room[k] : 0;
        return all;
    }

    // Share a total at equal marginal cost, and return that cost.
    FUNCTION double fill_to(double target, const Order& order, Strand<Flags> who, int injections,
                            Strand<Reals> power) {
        // Like units repeat a stop, and only a step tells a generous one from the other.
        const bool has_steps = F > FIRST_STEP || injections > 0;
        const auto is_same = [&](int one, int other) {
            return order.stops[one] == order.stops[other] &&
                   (!has_steps || order.generous[one] == order.generous[other]);
        };
        const auto probe = [&](int at, int place) {
            return Probe{
                offered(order, who, injections, order.stops[at], order.generous[at], place), place};
        };
        int stop = 0;
        int beyond = order.count - 1;
        Probe low{0, 0};
        Probe high{0, 1};
        while (beyond - stop > 1) {
            const int middle = (stop + beyond) / 2;
            if (stop > 0 && is_same(middle, stop)) stop = middle;
            else if (beyond < order.count - 1 && is_same(middle, beyond)) beyond = middle;
            else if (const Probe found = probe(middle, 3 - low.place - high.place);
                     found.total <= target)
                stop = middle, low = found;
            else beyond = middle, high = found;
        }
        if (stop == 0) low = probe(stop, low.place);
        if (beyond == order.count - 1) high = probe(beyond, high.place);
        const double least = low.total;
        const double most = high.total;
        const double share = clamp((target - least) / (most > least ? most - least : 1), 0.0, 1.0);
        for (int v = 0; v < V; ++v) {
            const Reals below = probed[low.place * V + v];
            power[v] = below + share * (probed[high.place * V + v] - below);
        }
        return order.stops[stop] + share * (order.stops[stop + 1] - order.stops[stop]);
    }

    INLINE double total_of(Strand<Reals> power, Strand<Flags> who) const {
        Reals total{};
        for (int v = 0; v < V; ++v) total += only(who[v], power[v]);
        return sum(total);
    }

    // The most that the units that hold reserve should give. It leaves them in `chosen`.
    FUNCTION double reserve_limit(int t, const Order& order, double demand) {
        Reals holding{};
        Reals others{};
        for (int v = 0; v < V; ++v) {
            chosen[v] = running[v] & (field(order, v, HOLDS) > 0);
            holding += only(chosen[v], field(order, v, HIGH));
            others += only(running[v] & ~chosen[v], field(order, v, HIGH));
        }
        const double net_demand = x.need(s, t, BALANCE);
        const double limit = sum(holding) - x.need(s, t, RESERVE);
        if (x.allows_surplus && limit >= net_demand - 1e-9) return INFINITE;
        if (total_of(result, chosen) <= limit) return limit;
        if (x.prices_reserve) {
            const Order dear{x.dear_offers.at(s, t), x.dear_stops.at(s, t),
                             x.dear_generous.at(s, t), int(x.D)};
            fill_to(demand, dear, running, x.K, second);
            return greater(limit, total_of(second, chosen));
        }
        double needed = net_demand - sum(others);
        for (int k = 0; k < x.K; ++k) needed -= room[k];
        return greater(limit, needed);
    }

    FUNCTION void dispatch(int t) {
        const Order order{x.offers.at(s, t), x.stops.at(s, t), x.generous.at(s, t), int(x.C)};
        room = x.injection_room.at(s, t);
        offer = x.injection_price.at(s, t);
        const uint8_t* on = x.on.at(s, b, t);
        for (int v = 0; v < V; ++v)
            running[v] =
                flags_of(on + v * WIDTH, x.N - v * WIDTH) & (field(order, v, AVAILABLE) > 0);

        double demand = x.need(s, t, BALANCE);
        if (x.allows_surplus) demand = greater(demand, offered(order, running, 0, 0, false, 0));
        double price = fill_to(demand, order, running, x.K, result);
        if (x.allows_surplus) price = greater(price, 0.0);
        double reserve_price = 0;
        const double limit = x.may_bind ? reserve_limit(t, order, demand) : INFINITE;
        if (x.may_bind && total_of(result, chosen) > limit + 1e-9) {
            const double held_back = fill_to(limit, order, chosen, 0, result);
            const double rest = x.need(s, t, BALANCE) - total_of(result, chosen);
            for (int v = 0; v < V; ++v) chosen[v] = running[v] & ~chosen[v];
            price = fill_to(rest, order, chosen, x.K, second);
            for (int v = 0; v < V; ++v) result[v] += second[v];
            reserve_price = greater(price - held_back, 0.0);
        }
        double* power = x.power.at(s, b, t);
        for (int v = 0; v < V; ++v) store(power + v * WIDTH, result[v], x.N - v * WIDTH);
        x.energy_price(s, b, t) = price;
        x.reserve_price(s, b, t) = reserve_price;
    }

public:
    FUNCTION Merit(const Arguments& x, Task task, Arena& arena)
        : x(x), s(task.job / x.B), b(task.job % x.B), running(arena.take_own<Flags>(V)),
          chosen(arena.take_own<Flags>(V)), probed(arena.take_own<Reals>(3 * V)),
          result(arena.take_own<Reals>(V)), second(arena.take_own<Reals>(V)) {}

    FUNCTION void run() {
        for (const int t : crew::share(x.T)) dispatch(t);
    }
};

struct Kernel : InOnePiece {
    using Part = Merit;
    static FUNCTION Shape shape(const Arguments& x) {
        Shape shape{x.S * x.B, crew::size_for(x.T)};
        shape.lot = lot_of(x.T * x.N);
        return shape;
    }
};

}  // namespace

#include "entry.hpp"
