// Steps of the dual ascent, as ops/bound.py defines them, in float64.
#include <algorithm>
#include <cmath>

#include "trajectory.hpp"

namespace {

constexpr double ROUNDING = 1e-13;
constexpr int GROUP = 32;  // units summed together, whatever the number of threads

struct Schedule { double price_scale, first_rate, decay, momentum, memory, ramp_rate, sample_stride, shedding_cost; };
struct Level { double floor, top, ceiling, rise, fall, floor_cost, top_cost; };
struct Options { int64_t first, count, allow_surplus, has_ramps; };

struct Tensors {
    Arguments& a;
    const int S = a.size(0), T = a.size(1);
    const double *reserve = a, *least = a, *most = a;
    const int N = a.size(0);
    const double *p_min = a, *p_max = a, *ramp_up = a, *ramp_down = a;
    const Curves<double> curves{a};
    const Rules<double> rules{a};
    const uint8_t* ramp_limited = a;
    const Level* levels = (const Level*)(const double*)a;  // [N][T][RAMP_LEVELS], with ramps
    const Schedule* schedule = (const Schedule*)(const double*)a;
    double *prices = a, *slope = a, *square = a, *up = a, *down = a, *bound = a;  // ramp prices are [S][N][T]
    const int sample_count = a.size(1);
    uint8_t* samples = a;  // [S][SAMPLES][N][T]
};

struct Offer { double power, fuel; };

// One unit's convex curve, held apart from the fleet's so that the loop over periods reads registers.
struct Curve {
    double low, high, constant, linear, quadratic, reciprocal;
    int segments = 0;
    const double *width, *slope;
    int64_t stride;

    Curve(const Tensors& x, int i)
        : low(x.p_min[i]), high(x.p_max[i]), constant(x.curves.constant[i]), linear(x.curves.linear[i]),
          quadratic(x.curves.quadratic[i]), reciprocal(quadratic > 0 ? 0.5 / quadratic : 0),
          width(x.curves.width + i), slope(x.curves.slope + i), stride(x.N) {
        while (segments < x.curves.segments && width[segments * stride] > 0) ++segments;
    }
    INLINE Offer at(double price) const {
        if (segments == 0) {
            double power = quadratic > 0 ? clamp((price - linear) * reciprocal, low, high) : price > linear ? high : low;
            return {power, constant + power * (linear + quadratic * power)};
        }
        Offer offer{low, constant};
        for (int g = 0; g < segments && price > slope[g * stride]; ++g)
            offer = {offer.power + width[g * stride], offer.fuel + width[g * stride] * slope[g * stride]};
        return offer;
    }
};

struct Sums {
    std::vector<double> output, held;
    double value, size;
};

// A group of units, and the room that it needs to answer prices.
class Group {
    const Tensors& x;
    const int T = x.T, first, last;
    Trajectory<double, int64_t> trajectory{T};
    std::vector<double> cost, lift;
    std::vector<uint8_t> on;

    void answer_plain(int i, const double* prices, bool has_ramps) {
        const Curve curve(x, i);
        const double *balance = prices, *capacity = prices + T, *reserve = prices + 2 * T;
        auto ceiling = [&](int t) { return has_ramps ? curve.low + x.levels[(int64_t(i) * T + t) * RAMP_LEVELS].ceiling : curve.high; };
        for (int t = 0; t < T; ++t) {
            const double price = balance[t] - reserve[t];
            const Offer offer = curve.at(price);
            lift[t] = offer.power;
            cost[t] = offer.fuel - price * offer.power - (capacity[t] + reserve[t]) * ceiling(t);
        }
        note(trajectory.solve<0>(x.rules, i, cost.data()));
        for (int t = 0; t < T; ++t) sums.output[t] += on[t] * lift[t], sums.held[t] += on[t] * (ceiling(t) - lift[t]);
    }

    void answer_ramped(int i, const double* prices, const double* step_size, double* up, double* down) {
        constexpr int L = RAMP_LEVELS;
        const Curve curve(x, i);
        const double *balance = prices, *capacity = prices + T, *reserve = prices + 2 * T;
        const Level* levels = x.levels + int64_t(i) * T * L;
        for (int t = 0; t < T; ++t) {
            const double energy = balance[t] + capacity[t], held = greater(capacity[t] + reserve[t] - up[t], 0.0);
            const double next_up = t + 1 < T ? up[t + 1] : 0, next_down = t + 1 < T ? down[t + 1] : 0;
            const double price = energy - held - up[t] + next_up - next_down + down[t];
            const Offer offer = curve.at(price);
            const double free = offer.power - curve.low;
            for (int l = t * L; l < (t + 1) * L; ++l) {
                const Level& v = levels[l];
                const double fuel = free < v.floor ? v.floor_cost : free > v.top ? v.top_cost : offer.fuel;
                lift[l] = clamp(free, v.floor, v.top);
                cost[l] = fuel - energy * curve.low - price * lift[l] - held * v.ceiling - up[t] * v.rise - next_down * v.fall;
            }
        }
        note(trajectory.solve<RAMP_DEPTH>(x.rules, i, cost.data()));
        const double span = curve.high - curve.low, per_span = x.schedule->ramp_rate / greater(span, 1e-9);
        double before = 0, lowest = 0;
        for (int t = 0; t < T; ++t) {
            const int level = level_of([&](int s) { return on[s]; }, t, T, x.rules.initially_on[i]);
            const Level v = level < 0 ? Level{} : levels[t * L + level];
            const double now = level < 0 ? 0 : lift[t * L + level], reachable = before + v.rise;
            const double earning = capacity[t] + reserve[t] - up[t], size = step_size[t] * per_span;
            const bool rises = t > 0 && x.ramp_up[i] < span, falls = t > 0 && x.ramp_down[i] < span;
            const double ceiling = earning < 0 ? now : earning == 0 && rises ? clamp(reachable, now, v.ceiling) : v.ceiling;
            if (rises) up[t] = greater(up[t] + size * (ceiling - reachable), 0.0);
            if (falls) down[t] = greater(down[t] + size * (lowest - now), 0.0);
            sums.output[t] += now + on[t] * curve.low, sums.held[t] += ceiling - now;
            before = now, lowest = now - v.fall;
        }
    }

    void note(double value) {
        sums.value += value, sums.size += std::abs(value);
        uint8_t* bits = on.data();
        trajectory.trace([bits](int t, int64_t running) { bits[t] = running; });
    }

public:
    Sums sums;
    Group(const Tensors& x, int first)
        : x(x), first(first), last(lesser(first + GROUP, x.N)), cost(T * RAMP_LEVELS), lift(T * RAMP_LEVELS), on(T) {}

    void answer(int64_t s, int64_t iteration, const double* step_size, bool has_ramps) {
        sums.output.assign(T, 0), sums.held.assign(T, 0), sums.value = sums.size = 0;
        const int slot = iteration / int64_t(x.schedule->sample_stride) % x.sample_count;
        for (int i = first; i < last; ++i) {
            const int64_t own = (s * x.N + i) * T;
            if (x.ramp_limited[i]) answer_ramped(i, x.prices + s * 3 * T, step_size, x.up + own, x.down + own);
            else answer_plain(i, x.prices + s * 3 * T, has_ramps);
            for (int k = slot, end = iteration ? slot + 1 : x.sample_count; k < end; ++k)
                std::copy(on.begin(), on.end(), x.samples + ((s * x.sample_count + k) * x.N + i) * T);
        }
    }
};

void move_prices(const Tensors& x, const Options& options, int64_t s, int t, const double* slope, double size, bool first) {
    const Schedule& c = *x.schedule;
    double* prices = x.prices + s * 3 * x.T + t;
    double next[3];
    for (int j = 0; j < 3; ++j) {
        double &mean = x.slope[(s * 3 + j) * x.T + t], &square = x.square[(s * 3 + j) * x.T + t];
        mean = c.momentum * mean + (1 - c.momentum) * slope[j];
        square = first ? slope[j] * slope[j] : c.memory * square + (1 - c.memory) * slope[j] * slope[j];
        next[j] = prices[j * x.T] + size * mean / (std::sqrt(square) + 1e-30);
    }
    double balance = next[0] * prices[0] < 0 && x.most[s * x.T + t] > x.least[s * x.T + t] ? 0 : next[0];
    double capacity = greater(next[1], 0.0), reserve = greater(next[2], 0.0);
    balance = lesser(balance - greater(balance + capacity - c.shedding_cost, 0.0) / 2, c.shedding_cost);
    if (options.allow_surplus) balance = greater(balance, 0.0), reserve = 0;
    prices[0] = balance, prices[x.T] = lesser(capacity, c.shedding_cost - balance), prices[2 * x.T] = reserve;
}

void ascend(const Tensors& x, const Options& options, int64_t s, int threads) {
    const int T = x.T;
    const double *balance = x.prices + s * 3 * T, *capacity = balance + T, *reserve = capacity + T;
    std::vector<Group> groups;
    for (int first = 0; first < x.N; first += GROUP) groups.emplace_back(x, first);
    std::vector<double> size(T);
    for (int64_t iteration = options.first; iteration < options.first + options.count; ++iteration) {
        const double rate = x.schedule->first_rate * std::exp(x.schedule->decay * iteration);
        for (int t = 0; t < T; ++t) size[t] = rate * (x.schedule->price_scale + std::abs(balance[t]) + capacity[t] + reserve[t]);
        for_each(groups.size(), threads, [&](int64_t g) { groups[g].answer(s, iteration, size.data(), options.has_ramps); });
        double value = 0, magnitude = 0;
        for (const Group& group : groups) value += group.sums.value, magnitude += group.sums.size;
        for (int t = 0; t < T; ++t) {
            double output = 0, held = 0;
            for (const Group& group : groups) output += group.sums.output[t], held += group.sums.held[t];
            const double least = x.least[s * T + t], most = x.most[s * T + t], spare = x.reserve[s * T + t];
            const double served = balance[t] > 0 ? least : balance[t] < 0 ? most : clamp(output, least, most);
            const double charged = balance[t] * served + capacity[t] * (least + spare) + reserve[t] * spare;
            value += charged, magnitude += std::abs(charged);
            const double slope[3] = {served - output, least + spare - output - held, spare - held};
            move_prices(x, options, s, t, slope, size[t], iteration == 0);
        }
        x.bound[s] = greater(value - ROUNDING * magnitude, x.bound[s]);
    }
}

}  // namespace

extern "C" int run(const View* views, int count, const Options* options, int threads) {
    Arguments arguments{views, count};
    const Tensors x{arguments};
    if (arguments.faulty()) return 1;
    const bool by_scenario = x.S >= threads;
    for_each(x.S, by_scenario ? threads : 1, [&](int64_t s) { ascend(x, *options, s, by_scenario ? 1 : threads); });
    return 0;
}
