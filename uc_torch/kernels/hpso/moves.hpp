// How the particles of a team move, mutate and are repaired.
#pragma once
#include "fitness.hpp"
#include "random.hpp"

enum Stream { OUTPUT_PULLS, BIT_PULLS, SAMPLES, REPAIR, MUTATION, PARTNERS, MUTANT_REPAIR };
constexpr float DEMAND_PADDING = 1 + 1e-6;
constexpr float DRAW = 0x1p-16f;  // the unit of a `Pair`

class Moves : public Fitness {
protected:
    const int P = x.P;
    const int teams = groups_of(LANES, P);
    const int64_t plane = int64_t(T) * N;
    const bool clamps = x.clamps;
    const Strands<Position> now;       // [teams][T][N]
    const Strands<Position> best;      // [teams][T][N]
    const Strands<Position> trial;     // [teams][T][N] with mutation; otherwise for one team
    const Strands<Velocity> velocity;  // [teams][T][N]
    Score* const score;                // [teams]
    float* const gbest_power;          // [T][N]
    float* const gbest_on;             // [T][N]

    FUNCTION Moves(const Arguments& x, Task task, Arena& arena)
        : Fitness(x, task, arena), now(arena.take_strands<Position>(teams, plane)),
          best(arena.take_strands<Position>(teams, plane)),
          trial(arena.take_strands<Position>(x.mutates ? teams : 1, plane)),
          velocity(arena.take_strands<Velocity>(teams, plane)),
          score(arena.take_near<Score>(teams)), gbest_power(arena.take_near<float>(plane)),
          gbest_on(arena.take_near<float>(plane)) {}

    INLINE Words place(int team) const {
        return (Words)(lane_numbers() + team * LANES) * uint32_t(plane * STRIDE);
    }
    INLINE Ints in_use(int team) const { return lane_numbers() + team * LANES < P; }

    INLINE Floats within_limits(Floats power, const Unit& unit, Floats redraw) const {
        if (clamps) return clamp(power, all(unit.low), all(unit.high));
        Ints outside = (power < unit.low) | (power > unit.high);
        return where(outside, unit.low + redraw * ((unit.high - unit.low) * DRAW), power);
    }

    FUNCTION void repair(Strand<Position> hour, Floats shortfall, Ints used, uint32_t key,
                         Words first_place) const {
        for (int lap = 0; lap < x.laps && any(used & (shortfall > 0)); ++lap) {
            const uint32_t lap_key = fold(key, lap);
            for (int turn = 1; turn <= N; ++turn) {
                const int i = turn < N ? turn : 0;
                Position& p = hour[i];
                Floats raise = uniform(lap_key, first_place + uint32_t(i) * STRIDE) *
                               (units[i].high - p.power);
                Ints visited = shortfall > 0;
                shortfall -= where(p.on, raise, p.power);
                p.power += only(visited & p.on, raise);
                p.on |= visited;
            }
        }
    }

    FUNCTION void move(int team, uint32_t key, float inertia, float bit_inertia) {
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
        Words at = place(team);
        for (int64_t t = 0; t < T; ++t, at += N * STRIDE) {
            const Strand<Position> p = now[team] + t * N;
            const Strand<Velocity> v = velocity[team] + t * N;
            const Strand<Position> pbest = best[team] + t * N;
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
            repair(p, shortfall, in_use(team), repair_key, at);
        }
        score[team] = evaluate(now[team], x.forces_all);
    }

    // A velocity that only decays would turn denormal, which is slow on many processors.
    static INLINE Floats flushed(Floats speed) {
        return only(((Ints)speed & 0x7FFFFFFF) > 0x10000000, speed);
    }

    FUNCTION void build_mutants(int team, uint32_t key) {
        const Pair offsets(fold(key, PARTNERS), (Words)(lane_numbers() + team * LANES) * STRIDE);
        Ints first = 1 + to_ints(offsets.first * (DRAW * (P - 1)));
        Ints second = 1 + to_ints(offsets.second * (DRAW * (P - 2)));
        second -= second >= first;
        const float* partner[2][LANES];
        for (int lane = 0; lane < LANES; ++lane)
            for (int side = 0; side < 2; ++side) {
                const int other = (team * LANES + lane + (side ? second : first)[lane]) % P;
                partner[side][lane] = (const float*)&now[other / LANES][0] + other % LANES;
            }
        const uint32_t mutation = fold(key, MUTATION);
        const uint32_t repair_key = fold(key, MUTANT_REPAIR);
        Words at = place(team);
        for (int64_t t = 0; t < T; ++t, at += N * STRIDE) {
            const Strand<Position> hour = trial[team] + t * N;
            Floats shortfall = all(demand[t] * DEMAND_PADDING);
            for (int i = 0; i < N; ++i) {
                const int64_t e = (const float*)&now[0][t * N + i] - (const float*)&now[0][0];
                auto lanes = [e](const float** p) {
                    return by_lane<Floats>([=](int lane) { return p[lane][e]; });
                };
                const Pair draw(mutation, at + uint32_t(i) * STRIDE);
                const Position& p = now[team][t * N + i];
                Floats power =
                    p.power + draw.first * DRAW * (lanes(partner[0]) - lanes(partner[1]));
                hour[i] = {within_limits(power, units[i], draw.second), p.on};
                shortfall -= only(p.on, hour[i].power);
            }
            repair(hour, shortfall, in_use(team), repair_key, at);
        }
    }
};
