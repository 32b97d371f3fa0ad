// HPSO iterations, as methods/hpso/swarm.py defines them.
// A run's particles fill the vector lanes, and its swarm stays in cache for a whole burst.
#include <algorithm>
#include <cmath>

#include "simd.hpp"
#include "tensor.hpp"

namespace {

enum Stream { OUTPUT_PULLS, BIT_PULLS, SAMPLES, REPAIR, MUTATION, PARTNERS, MUTANT_REPAIR };
constexpr float DEMAND_PADDING = 1 + 1e-6, DRAW = 0x1p-16f;

struct Constants {
    float inertia, inertia_slope, bit_inertia, bit_inertia_slope, social, cognitive;
    float velocity_limit, bit_velocity_limit, penalty, penalty_growth;
};

struct Tensors {
    Arguments& a;
    const int S = a.size(0), R = a.size(1);
    const int64_t* keys = a;
    const float *demand = a, *capacity_needed = a;
    const uint8_t* initially_on = a;
    const int64_t* initial_periods = a;
    const float *p_min = a, *p_max = a;
    const int64_t *min_up = a, *min_down = a;
    const float* shutdown_cost = a;
    const int tiers = a.size(0);
    const int64_t* tier_lag = a;
    const float* tier_cost = a;
    const Curves<float> curves{a};
    const Constants* constants = (const Constants*)(const float*)a;
    const int P = a.size(2), T = a.size(3), N = a.size(4);
    float* power = a;
    uint8_t* on = a;
    float *velocity = a, *bit_velocity = a, *best_power = a;
    uint8_t* best_on = a;
    float *best_cost = a, *best_miss = a;
    int64_t* leader = a;
    float* answer_power = a;
    uint8_t* answer_on = a;
    float *answer_cost = a, *answer_miss = a, *trace = a;
};

struct Options { int64_t first, count, laps, mutates, clamps, forces_all; };
struct Position { Floats power; Ints on; };
struct Velocity { Floats power, bit; };
struct Score {
    Floats cost, miss;
    Floats fitness(float weight) const { return cost + weight * miss; }
};
struct Unit {
    float low, high, constant, linear, quadratic, shutdown_cost, first_tier, last_tier;
    int min_up, min_down, last_lag, initially_on, initial_periods;
};
struct Spell { Ints on, age; };

int bounded(int64_t periods) { return std::min<int64_t>(periods, 1 << 30); }

class Run {
    const Tensors& x;
    const Options options;
    const Constants c = *x.constants;
    const int64_t row;
    const int P = x.P, T = x.T, N = x.N, blocks = (P + LANES - 1) / LANES;
    const int64_t plane = int64_t(T) * N;
    const float *demand = x.demand + row / x.R * T, *capacity_needed = x.capacity_needed + row / x.R * T;

    std::vector<Unit> units;
    std::vector<Position> now, best, trial;  // [blocks][T][N]
    std::vector<Velocity> velocity;
    std::vector<Score> score, best_score;    // [blocks]
    std::vector<Spell> spells;               // [N]
    std::vector<float> gbest_power, gbest_on;
    int leader = -1;  // the particle whose forced pbest the gbest arrays hold; -1 once it has changed

    Words place(int block) const { return (Words)(LANE + block * LANES) * uint32_t(plane * STRIDE); }
    Ints in_use(int block) const { return LANE + block * LANES < P; }

    INLINE Floats within_limits(Floats power, const Unit& unit, Floats redraw) const {
        if (options.clamps) return clamp(power, all(unit.low), all(unit.high));
        Ints outside = (power < unit.low) | (power > unit.high);
        return where(outside, unit.low + redraw * ((unit.high - unit.low) * DRAW), power);
    }

    void repair(Position* hour, Floats shortfall, Ints used, uint32_t key, Words first_place) const {
        for (int lap = 0; lap < options.laps && any(used & (shortfall > 0)); ++lap) {
            const uint32_t lap_key = fold(key, lap);
            for (int turn = 1; turn <= N; ++turn) {
                const int i = turn < N ? turn : 0;
                Position& p = hour[i];
                Floats raise = uniform(lap_key, first_place + i * STRIDE) * (units[i].high - p.power);
                Ints visited = shortfall > 0;
                shortfall -= where(p.on, raise, p.power);
                p.power += only(visited & p.on, raise);
                p.on |= visited;
            }
        }
    }

    // One copy of this code for all callers, so that a schedule always scores the same to the last bit.
    __attribute__((noinline)) Score evaluate(Position* p, bool force) {
        const Unit* unit = units.data();
        Spell* spell = spells.data();
        const int N = this->N, tiers = x.tiers, segments = x.curves.segments;
        for (int i = 0; i < N; ++i) spell[i] = {all(unit[i].initially_on), all(unit[i].initial_periods)};
        Score total{};
        for (int t = 0; t < T; ++t, p += N) {
            Floats cost{}, output{}, capacity{};
            for (int i = 0; i < N; ++i) {
                const Unit& u = unit[i];
                const auto [was_on, age] = spell[i];
                if (force) p[i].on = where(age < where(was_on, all(u.min_up), all(u.min_down)), was_on, p[i].on);
                const auto [power, on] = p[i];
                Floats fuel = u.constant + power * (u.linear + u.quadratic * power), start = all(u.first_tier);
                for (int g = 0; g < segments; ++g) {
                    const int k = g * N + i;
                    fuel += x.curves.slope[k] * clamp(power - x.curves.start[k], Floats{}, all(x.curves.width[k]));
                }
                for (int j = 1; j < tiers - 1; ++j)
                    start = where(age < bounded(x.tier_lag[j * N + i]), start, all(x.tier_cost[j * N + i]));
                start = where(age < u.last_lag, start, all(u.last_tier));
                const Ints switches = on ^ was_on;
                cost += only(on, fuel) + only(switches, where(on, start, all(u.shutdown_cost)));
                output += only(on, power);
                capacity += only(on, all(u.high));
                spell[i] = {on, (age & ~switches) + 1};
            }
            Floats lacking = greater(demand[t] - output, Floats{}), thin = greater(capacity_needed[t] - capacity, Floats{});
            total.cost += cost;
            total.miss += lacking * lacking + thin * thin;
        }
        return total;
    }

    void move(int block, uint32_t key, float inertia, float bit_inertia) {
        const uint32_t pulls = fold(key, OUTPUT_PULLS), bit_pulls = fold(key, BIT_PULLS);
        const uint32_t samples = fold(key, SAMPLES), repair_key = fold(key, REPAIR);
        const float social = c.social * DRAW, cognitive = c.cognitive * DRAW, limit = c.velocity_limit;
        const Floats bit_limit = all(c.bit_velocity_limit), one = all(1.0f);
        const int N = this->N;
        const Unit* unit = units.data();
        Words at = place(block);
        for (int64_t t = 0; t < T; ++t, at += N * STRIDE) {
            Position* p = &now[block * plane + t * N];
            Velocity* v = &velocity[block * plane + t * N];
            const Position* pbest = &best[block * plane + t * N];
            const float *lead_power = &gbest_power[t * N], *lead_on = &gbest_on[t * N];
            // Two short loops keep more elements in flight than one long one.
            Words element = at;
            for (int i = 0; i < N; ++i, element += STRIDE) {
                const Pair r(pulls, element), b(bit_pulls, element);
                const Floats power = p[i].power, bit = only(p[i].on, one), top = all(limit * (unit[i].high - unit[i].low));
                Floats speed = inertia * v[i].power + social * r.first * (lead_power[i] - power) +
                               cognitive * r.second * (pbest[i].power - power);
                Floats bit_speed = bit_inertia * v[i].bit + social * b.first * (lead_on[i] - bit) +
                                   cognitive * b.second * (only(pbest[i].on, one) - bit);
                v[i] = {flushed(clamp(speed, -top, top)), flushed(clamp(bit_speed, -bit_limit, bit_limit))};
            }
            Floats shortfall = all(demand[t] * DEMAND_PADDING);
            element = at;
            for (int i = 0; i < N; ++i, element += STRIDE) {
                const Pair draw(samples, element);
                const Ints on = draw.first * (1.0f + exponential(-v[i].bit)) < 1 / DRAW;
                const Floats power = within_limits(p[i].power + v[i].power, unit[i], draw.second);
                p[i] = {power, on};
                shortfall -= only(on, power);
            }
            repair(p, shortfall, in_use(block), repair_key, at);
        }
        score[block] = evaluate(&now[block * plane], options.forces_all);
    }

    // A velocity that only decays would turn denormal, which is slow on many processors.
    static INLINE Floats flushed(Floats speed) { return only(((Ints)speed & 0x7FFFFFFF) > 0x10000000, speed); }

    void build_mutants(int block, uint32_t key) {
        const Pair offsets(fold(key, PARTNERS), (Words)(LANE + block * LANES) * STRIDE);
        Ints first = 1 + to_ints(offsets.first * (DRAW * (P - 1))), second = 1 + to_ints(offsets.second * (DRAW * (P - 2)));
        second -= second >= first;
        const float* partner[2][LANES];
        for (int lane = 0; lane < LANES; ++lane)
            for (int side : {0, 1}) {
                const int other = (block * LANES + lane + (side ? second : first)[lane]) % P;
                partner[side][lane] = (const float*)&now[other / LANES * plane] + other % LANES;
            }
        const uint32_t mutation = fold(key, MUTATION), repair_key = fold(key, MUTANT_REPAIR);
        Words at = place(block);
        for (int64_t t = 0; t < T; ++t, at += N * STRIDE) {
            Position* hour = &trial[block * plane + t * N];
            Floats shortfall = all(demand[t] * DEMAND_PADDING);
            for (int i = 0; i < N; ++i) {
                const int64_t e = (t * N + i) * (sizeof(Position) / sizeof(float));
                auto lanes = [e](const float** p) {
                    return Floats{p[0][e], p[1][e], p[2][e], p[3][e], p[4][e], p[5][e], p[6][e], p[7][e]};
                };
                const Pair draw(mutation, at + i * STRIDE);
                const Position& p = now[block * plane + t * N + i];
                Floats power = p.power + draw.first * DRAW * (lanes(partner[0]) - lanes(partner[1]));
                hour[i] = {within_limits(power, units[i], draw.second), p.on};
                shortfall -= only(p.on, hour[i].power);
            }
            repair(hour, shortfall, in_use(block), repair_key, at);
        }
    }

    Ints keep_fitter(const Position* from, Score from_score, Position* to, Score& to_score, float weight) const {
        const Ints better = from_score.fitness(weight) < to_score.fitness(weight);
        if (!any(better)) return better;
        to_score = {where(better, from_score.cost, to_score.cost), where(better, from_score.miss, to_score.miss)};
        for (int64_t e = 0, end = plane; e < end; ++e)
            to[e] = {where(better, from[e].power, to[e].power), where(better, from[e].on, to[e].on)};
        return better;
    }

    void hold_gbest(int particle) {
        leader = particle;
        const Position* p = &best[leader / LANES * plane];
        for (int64_t e = 0; e < plane; ++e) {
            gbest_power[e] = p[e].power[leader % LANES];
            gbest_on[e] = -p[e].on[leader % LANES];
        }
    }

    // Force the fittest pbest in place, and make it the answer if it beats that.
    float elect(float weight, bool first) {
        int fittest = 0;
        float lowest = INF;
        for (int block = 0; block < blocks; ++block) {
            const Floats fitness = best_score[block].fitness(weight);
            for (int lane = 0; lane < LANES && block * LANES + lane < P; ++lane)
                if (fitness[lane] < lowest) lowest = fitness[lane], fittest = block * LANES + lane;
        }
        const int block = fittest / LANES, lane = fittest % LANES;
        if (fittest != leader) {
            Position* p = &best[block * plane];
            std::copy(p, p + plane, trial.begin());
            const Score forced = evaluate(trial.data(), true);
            for (int64_t e = 0; e < plane; ++e) p[e].on = where(LANE == lane, trial[e].on, p[e].on);
            best_score[block].cost[lane] = forced.cost[lane];
            best_score[block].miss[lane] = forced.miss[lane];
            hold_gbest(fittest);
        }
        float &cost = x.answer_cost[row], &miss = x.answer_miss[row];
        if (first || best_score[block].fitness(weight)[lane] < Score{all(cost), all(miss)}.fitness(weight)[0]) {
            cost = best_score[block].cost[lane], miss = best_score[block].miss[lane];
            std::copy(gbest_power.begin(), gbest_power.end(), x.answer_power + row * plane);
            std::copy(gbest_on.begin(), gbest_on.end(), x.answer_on + row * plane);
        }
        return cost + weight * miss;
    }

    void init() {
        const uint32_t key = fold(fold(x.keys[row], -1), SAMPLES);
        for (int block = 0; block < blocks; ++block) {
            for (int64_t e = 0; e < plane; ++e) {
                const Pair draw(key, place(block) + uint32_t(e) * STRIDE);
                const Unit& u = units[e % N];
                now[block * plane + e] = {u.low + draw.second * ((u.high - u.low) * DRAW), draw.first < 0.5f / DRAW};
            }
            best_score[block] = evaluate(&now[block * plane], options.forces_all);
        }
        best = now;
        elect(c.penalty / 2, true);
    }

    float iterate(int64_t t) {
        const uint32_t key = fold(x.keys[row], t);
        const float weight = (c.penalty + c.penalty_growth * std::log(t + 1.0f)) / 2;
        for (int b = 0; b < blocks; ++b) move(b, key, c.inertia + c.inertia_slope * t, c.bit_inertia + c.bit_inertia_slope * t);
        for (int b = 0; b < blocks && options.mutates; ++b) build_mutants(b, key);
        for (int b = 0; b < blocks; ++b) {
            Position *moved = &now[b * plane];
            if (options.mutates)
                keep_fitter(&trial[b * plane], evaluate(&trial[b * plane], options.forces_all), moved, score[b], weight);
            const Ints improved = keep_fitter(moved, score[b], &best[b * plane], best_score[b], weight);
            if (leader >= 0 && leader / LANES == b && improved[leader % LANES]) leader = -1;
        }
        return elect(weight, false);
    }

    template <bool to_lanes> void transpose() {
        auto copy = [](auto& outside, auto& vector, int lane, int sign = 1) {
            if (to_lanes) vector[lane] = sign * outside; else outside = sign * vector[lane];
        };
        for (int p = 0; p < P; ++p) {
            const int block = p / LANES, lane = p % LANES;
            for (int64_t e = 0, in = block * plane, out = (row * P + p) * plane; e < plane; ++e, ++in, ++out) {
                copy(x.power[out], now[in].power, lane);
                copy(x.on[out], now[in].on, lane, -1);
                copy(x.velocity[out], velocity[in].power, lane);
                copy(x.bit_velocity[out], velocity[in].bit, lane);
                copy(x.best_power[out], best[in].power, lane);
                copy(x.best_on[out], best[in].on, lane, -1);
            }
            copy(x.best_cost[row * P + p], best_score[block].cost, lane);
            copy(x.best_miss[row * P + p], best_score[block].miss, lane);
        }
    }

public:
    Run(const Tensors& x, Options options, int64_t row)
        : x(x), options(options), row(row), now(blocks * plane), best(blocks * plane),
          trial((options.mutates ? blocks : 1) * plane), velocity(blocks * plane), score(blocks),
          best_score(blocks), spells(N), gbest_power(plane), gbest_on(plane) {
        for (int i = 0, last = (x.tiers - 1) * N; i < N; ++i)
            units.push_back({x.p_min[i], x.p_max[i], x.curves.constant[i], x.curves.linear[i], x.curves.quadratic[i],
                             x.shutdown_cost[i], x.tier_cost[i], x.tier_cost[last + i], bounded(x.min_up[i]),
                             bounded(x.min_down[i]), bounded(x.tier_lag[last + i]), -x.initially_on[row * N + i],
                             bounded(x.initial_periods[row * N + i])});
    }

    void advance() {
        if (options.first == 0) init();
        else transpose<true>(), hold_gbest(x.leader[row]);
        for (int64_t k = 0; k < options.count; ++k) x.trace[row * options.count + k] = iterate(options.first + k);
        transpose<false>();
        x.leader[row] = leader;
    }
};

}  // namespace

extern "C" int run(const View* views, int count, const Options* options, int threads) {
    Arguments arguments{views, count};
    const Tensors x{arguments};
    if (arguments.faulty()) return 1;
    for_each(int64_t(x.S) * x.R, threads, [&](int64_t row) { Run(x, *options, row).advance(); });
    return 0;
}
