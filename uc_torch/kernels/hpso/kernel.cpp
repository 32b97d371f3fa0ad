// HPSO iterations, as definition.py states them.
// A run's particles fill the vector lanes, and its swarm stays in cache for a whole burst.
#include "arguments.hpp"
#include "simd.hpp"
#include "threads.hpp"

namespace {

enum Stream { OUTPUT_PULLS, BIT_PULLS, SAMPLES, REPAIR, MUTATION, PARTNERS, MUTANT_REPAIR };
constexpr float DEMAND_PADDING = 1 + 1e-6;
constexpr float DRAW = 0x1p-16f;  // the unit of a `Pair`

struct Position {
    Floats power;
    Ints on;
};
struct Velocity {
    Floats power, bit;
};
struct Score {
    Floats cost;
    Floats miss;
    Floats fitness(float weight) const { return cost + weight * miss; }
};
struct Unit {
    float low;
    float high;
    float constant;
    float linear;
    float quadratic;
    float shutdown_cost;
    float first_tier;
    float last_tier;
    int min_up;
    int min_down;
    int last_lag;
    int initially_on;
    int initial_periods;
};
struct Spell {
    Ints on, age;
};

FUNCTION int bounded(int64_t periods) { return lesser<int64_t>(periods, 1 << 30); }

class Run {
    const Arguments& x;
    const int64_t s;  // the scenario
    const int64_t r;  // the run
    const int P = x.P;
    const int T = x.T;
    const int N = x.N;
    const int blocks = (P + LANES - 1) / LANES;
    const int64_t plane = int64_t(T) * N;
    const bool clamps = x.clamps;
    const float* const demand = x.demand.at(s);
    const float* const capacity_needed = x.capacity_needed.at(s);

    Unit* const units;         // [N]
    Position* const now;       // [blocks][T][N]
    Position* const best;      // [blocks][T][N]
    Position* const trial;     // [blocks][T][N] with mutation; otherwise one block
    Velocity* const velocity;  // [blocks][T][N]
    Score* const score;        // [blocks]
    Score* const best_score;   // [blocks]
    Spell* const spells;       // [N]
    float* const gbest_power;  // [T][N]
    float* const gbest_on;     // [T][N]
    int leader =
        -1;  // the particle whose forced pbest the gbest arrays hold; -1 once it has changed

    Words place(int block) const {
        return (Words)(LANE + block * LANES) * uint32_t(plane * STRIDE);
    }
    Ints in_use(int block) const { return LANE + block * LANES < P; }

    INLINE Floats within_limits(Floats power, const Unit& unit, Floats redraw) const {
        if (clamps) return clamp(power, all(unit.low), all(unit.high));
        Ints outside = (power < unit.low) | (power > unit.high);
        return where(outside, unit.low + redraw * ((unit.high - unit.low) * DRAW), power);
    }

    void repair(Position* hour, Floats shortfall, Ints used, uint32_t key,
                Words first_place) const {
        for (int lap = 0; lap < x.laps && any(used & (shortfall > 0)); ++lap) {
            const uint32_t lap_key = fold(key, lap);
            for (int turn = 1; turn <= N; ++turn) {
                const int i = turn < N ? turn : 0;
                Position& p = hour[i];
                Floats raise =
                    uniform(lap_key, first_place + i * STRIDE) * (units[i].high - p.power);
                Ints visited = shortfall > 0;
                shortfall -= where(p.on, raise, p.power);
                p.power += only(visited & p.on, raise);
                p.on |= visited;
            }
        }
    }

    // One copy of this code for all callers, so that a schedule always scores the same to the last
    // bit.
    __attribute__((noinline)) Score evaluate(Position* p, bool force) {
        const Unit* unit = units;
        Spell* spell = spells;
        const int N = this->N;
        const int tiers = x.J;
        const int segments = x.G;
        for (int i = 0; i < N; ++i)
            spell[i] = {all(unit[i].initially_on), all(unit[i].initial_periods)};
        Score total{};
        for (int t = 0; t < T; ++t, p += N) {
            Floats cost{};
            Floats output{};
            Floats capacity{};
            for (int i = 0; i < N; ++i) {
                const Unit& u = unit[i];
                const auto [was_on, age] = spell[i];
                if (force)
                    p[i].on =
                        where(age < where(was_on, all(u.min_up), all(u.min_down)), was_on, p[i].on);
                const auto [power, on] = p[i];
                Floats fuel = u.constant + power * (u.linear + u.quadratic * power);
                Floats start = all(u.first_tier);
                for (int g = 0; g < segments; ++g)
                    fuel +=
                        x.slope(i, g) * clamp(power - x.start(i, g), Floats{}, all(x.width(i, g)));
                for (int j = 1; j < tiers - 1; ++j)
                    start = where(age < bounded(x.tier_lag(j, i)), start, all(x.tier_cost(j, i)));
                start = where(age < u.last_lag, start, all(u.last_tier));
                const Ints switches = on ^ was_on;
                cost += only(on, fuel) + only(switches, where(on, start, all(u.shutdown_cost)));
                output += only(on, power);
                capacity += only(on, all(u.high));
                spell[i] = {on, (age & ~switches) + 1};
            }
            Floats lacking = greater(demand[t] - output, Floats{});
            Floats thin = greater(capacity_needed[t] - capacity, Floats{});
            total.cost += cost;
            total.miss += lacking * lacking + thin * thin;
        }
        return total;
    }

    void move(int block, uint32_t key, float inertia, float bit_inertia) {
        const uint32_t pulls = fold(key, OUTPUT_PULLS);
        const uint32_t bit_pulls = fold(key, BIT_PULLS);
        const uint32_t samples = fold(key, SAMPLES);
        const uint32_t repair_key = fold(key, REPAIR);
        const float social = x.social * DRAW;
        const float cognitive = x.cognitive * DRAW;
        const float limit = x.velocity_limit;
        const Floats bit_limit = all(x.bit_velocity_limit);
        const Floats one = all(1.0f);
        const int N = this->N;
        const Unit* unit = units;
        Words at = place(block);
        for (int64_t t = 0; t < T; ++t, at += N * STRIDE) {
            Position* p = &now[block * plane + t * N];
            Velocity* v = &velocity[block * plane + t * N];
            const Position* pbest = &best[block * plane + t * N];
            const float* lead_power = &gbest_power[t * N];
            const float* lead_on = &gbest_on[t * N];
            // Two short loops keep more elements in flight than one long one.
            Words element = at;
            for (int i = 0; i < N; ++i, element += STRIDE) {
                const Pair r(pulls, element);
                const Pair b(bit_pulls, element);
                const Floats power = p[i].power;
                const Floats bit = only(p[i].on, one);
                const Floats top = all(limit * (unit[i].high - unit[i].low));
                Floats speed = inertia * v[i].power + social * r.first * (lead_power[i] - power) +
                               cognitive * r.second * (pbest[i].power - power);
                Floats bit_speed = bit_inertia * v[i].bit + social * b.first * (lead_on[i] - bit) +
                                   cognitive * b.second * (only(pbest[i].on, one) - bit);
                v[i] = {flushed(clamp(speed, -top, top)),
                        flushed(clamp(bit_speed, -bit_limit, bit_limit))};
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
        score[block] = evaluate(&now[block * plane], x.forces_all);
    }

    // A velocity that only decays would turn denormal, which is slow on many processors.
    static INLINE Floats flushed(Floats speed) {
        return only(((Ints)speed & 0x7FFFFFFF) > 0x10000000, speed);
    }

    void build_mutants(int block, uint32_t key) {
        const Pair offsets(fold(key, PARTNERS), (Words)(LANE + block * LANES) * STRIDE);
        Ints first = 1 + to_ints(offsets.first * (DRAW * (P - 1)));
        Ints second = 1 + to_ints(offsets.second * (DRAW * (P - 2)));
        second -= second >= first;
        const float* partner[2][LANES];
        for (int lane = 0; lane < LANES; ++lane)
            for (int side = 0; side < 2; ++side) {
                const int other = (block * LANES + lane + (side ? second : first)[lane]) % P;
                partner[side][lane] = (const float*)&now[other / LANES * plane] + other % LANES;
            }
        const uint32_t mutation = fold(key, MUTATION);
        const uint32_t repair_key = fold(key, MUTANT_REPAIR);
        Words at = place(block);
        for (int64_t t = 0; t < T; ++t, at += N * STRIDE) {
            Position* hour = &trial[block * plane + t * N];
            Floats shortfall = all(demand[t] * DEMAND_PADDING);
            for (int i = 0; i < N; ++i) {
                const int64_t e = (t * N + i) * (sizeof(Position) / sizeof(float));
                auto lanes = [e](const float** p) {
                    return Floats{p[0][e], p[1][e], p[2][e], p[3][e],
                                  p[4][e], p[5][e], p[6][e], p[7][e]};
                };
                const Pair draw(mutation, at + i * STRIDE);
                const Position& p = now[block * plane + t * N + i];
                Floats power =
                    p.power + draw.first * DRAW * (lanes(partner[0]) - lanes(partner[1]));
                hour[i] = {within_limits(power, units[i], draw.second), p.on};
                shortfall -= only(p.on, hour[i].power);
            }
            repair(hour, shortfall, in_use(block), repair_key, at);
        }
    }

    Ints keep_fitter(const Position* from, Score from_score, Position* to, Score& to_score,
                     float weight) const {
        const Ints better = from_score.fitness(weight) < to_score.fitness(weight);
        if (!any(better)) return better;
        to_score = {where(better, from_score.cost, to_score.cost),
                    where(better, from_score.miss, to_score.miss)};
        for (int64_t e = 0, end = plane; e < end; ++e)
            to[e] = {where(better, from[e].power, to[e].power),
                     where(better, from[e].on, to[e].on)};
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
                if (fitness[lane] < lowest) {
                    lowest = fitness[lane];
                    fittest = block * LANES + lane;
                }
        }
        const int block = fittest / LANES;
        const int lane = fittest % LANES;
        if (fittest != leader) {
            Position* p = &best[block * plane];
            copy(p, plane, trial);
            const Score forced = evaluate(trial, true);
            for (int64_t e = 0; e < plane; ++e) p[e].on = where(LANE == lane, trial[e].on, p[e].on);
            best_score[block].cost[lane] = forced.cost[lane];
            best_score[block].miss[lane] = forced.miss[lane];
            hold_gbest(fittest);
        }
        float& cost = x.answer_cost(s, r, 0);
        float& miss = x.answer_miss(s, r, 0);
        if (first || best_score[block].fitness(weight)[lane] <
                         Score{all(cost), all(miss)}.fitness(weight)[0]) {
            cost = best_score[block].cost[lane];
            miss = best_score[block].miss[lane];
            copy(gbest_power, plane, x.answer_power.at(s, r));
            copy(gbest_on, plane, x.answer_on.at(s, r));
        }
        return cost + weight * miss;
    }

    float init() {
        const uint32_t key = fold(fold(x.keys(s, r), -1), SAMPLES);
        for (int block = 0; block < blocks; ++block) {
            for (int64_t e = 0; e < plane; ++e) {
                const Pair draw(key, place(block) + uint32_t(e) * STRIDE);
                const Unit& u = units[e % N];
                now[block * plane + e] = {u.low + draw.second * ((u.high - u.low) * DRAW),
                                          draw.first < 0.5f / DRAW};
            }
            best_score[block] = evaluate(&now[block * plane], x.forces_all);
        }
        copy(now, blocks * plane, best);
        return elect(x.penalty / 2, true);
    }

    float iterate(int64_t t) {
        const uint32_t key = fold(x.keys(s, r), t);
        const float weight = (x.penalty + x.penalty_growth * __builtin_logf(t + 1.0f)) / 2;
        for (int b = 0; b < blocks; ++b)
            move(b, key, x.inertia + x.inertia_slope * t, x.bit_inertia + x.bit_inertia_slope * t);
        for (int b = 0; b < blocks && x.mutates; ++b) build_mutants(b, key);
        for (int b = 0; b < blocks; ++b) {
            Position* moved = &now[b * plane];
            if (x.mutates)
                keep_fitter(&trial[b * plane], evaluate(&trial[b * plane], x.forces_all), moved,
                            score[b], weight);
            const Ints improved =
                keep_fitter(moved, score[b], &best[b * plane], best_score[b], weight);
            if (leader >= 0 && leader / LANES == b && improved[leader % LANES]) leader = -1;
        }
        return elect(weight, false);
    }

    // Between torch's layout, a particle at a time, and the lanes.
    template <bool to_lanes>
    void transpose() {
        auto pass = [](auto& outside, auto& vector, int lane, int sign = 1) {
            if (to_lanes) vector[lane] = sign * outside;
            else outside = sign * vector[lane];
        };
        for (int p = 0; p < P; ++p) {
            const int block = p / LANES;
            const int lane = p % LANES;
            const int64_t first = x.power.at(s, r, p) - x.power.data;
            for (int64_t e = 0; e < plane; ++e) {
                const int64_t in = block * plane + e;
                pass(x.power.data[first + e], now[in].power, lane);
                pass(x.on.data[first + e], now[in].on, lane, -1);
                pass(x.velocity.data[first + e], velocity[in].power, lane);
                pass(x.bit_velocity.data[first + e], velocity[in].bit, lane);
                pass(x.best_power.data[first + e], best[in].power, lane);
                pass(x.best_on.data[first + e], best[in].on, lane, -1);
            }
            pass(x.best_cost(s, r, p), best_score[block].cost, lane);
            pass(x.best_miss(s, r, p), best_score[block].miss, lane);
        }
    }

    void read_units() {
        const int last = x.J - 1;
        for (int i = 0; i < N; ++i)
            units[i] = {x.p_min(i),
                        x.p_max(i),
                        x.constant(i),
                        x.linear(i),
                        x.quadratic(i),
                        x.shutdown_cost(i),
                        x.tier_cost(0, i),
                        x.tier_cost(last, i),
                        bounded(x.min_up(i)),
                        bounded(x.min_down(i)),
                        bounded(x.tier_lag(last, i)),
                        -x.initially_on(s, r, i),
                        bounded(x.initial_periods(s, r, i))};
    }

public:
    Run(const Arguments& x, int64_t row, Arena& arena)
        : x(x), s(row / x.R), r(row % x.R), units(arena.take<Unit>(N)),
          now(arena.take<Position>(blocks * plane)), best(arena.take<Position>(blocks * plane)),
          trial(arena.take<Position>((x.mutates ? blocks : 1) * plane)),
          velocity(arena.take<Velocity>(blocks * plane)), score(arena.take<Score>(blocks)),
          best_score(arena.take<Score>(blocks)), spells(arena.take<Spell>(N)),
          gbest_power(arena.take<float>(plane)), gbest_on(arena.take<float>(plane)) {}

    // With a count of zero, this makes the first swarm instead.
    void advance() {
        read_units();
        fill(velocity, blocks * plane, Velocity{});
        if (x.count == 0) {
            x.fitness(s, r) = init();
        } else {
            const int64_t last = (blocks - 1) * plane;  // its spare lanes are never read back
            fill(now + last, plane, Position{});
            fill(best + last, plane, Position{});
            best_score[blocks - 1] = Score{};
            transpose<true>();
            hold_gbest(x.leader(s, r));
        }
        for (int64_t k = 0; k < x.count; ++k)
            x.fitness(s, r) = x.trace(s, r, k) = iterate(x.first + k);
        transpose<false>();
        x.leader(s, r) = leader;
    }
};

}  // namespace

extern "C" int64_t scratch_bytes(const Arguments* x, int threads) {
    return lesser<int64_t>(threads, x->S * x->R) * bytes_of<Run>(*x, 0);
}

extern "C" void run(const Arguments* x, char* scratch, int threads) {
    const int64_t rows = x->S * x->R;
    const int64_t bytes = bytes_of<Run>(*x, 0);
    for_each(rows, threads, [&](int64_t row, int worker) {
        Arena arena{scratch + (rows < threads ? row : worker) * bytes};
        Run(*x, row, arena).advance();
    });
}
