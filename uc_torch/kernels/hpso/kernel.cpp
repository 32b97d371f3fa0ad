// HPSO iterations, as definition.py states them.
// A job is one run, whose swarm stays in the kernel for a whole burst. A crew shares its teams.
#include "moves.hpp"

namespace {

class Run : Moves {
    Score* const best_score;  // [teams]
    int leader =
        -1;  // the particle whose forced pbest the gbest arrays hold; -1 once it has changed

    FUNCTION Ints keep_fitter(Strand<Position> from, Score from_score, Strand<Position> to,
                              Score& to_score, float weight) const {
        const Ints better = from_score.fitness(weight) < to_score.fitness(weight);
        if (!any(better)) return better;
        to_score = {where(better, from_score.cost, to_score.cost),
                    where(better, from_score.miss, to_score.miss)};
        for (int64_t e = 0, end = plane; e < end; ++e)
            to[e] = {where(better, from[e].power, to[e].power),
                     where(better, from[e].on, to[e].on)};
        return better;
    }

    FUNCTION void hold_gbest(int particle) {
        leader = particle;
        const Strand<Position> p = best[leader / LANES];
        crew::each(plane, [&](int e) {
            gbest_power[e] = p[e].power[particle % LANES];
            gbest_on[e] = -p[e].on[particle % LANES];
        });
    }

    FUNCTION int fittest(float weight) const {
        int found = 0;
        float lowest = INF;
        for (int team = 0; team < teams; ++team) {
            const Floats fitness = best_score[team].fitness(weight);
            for (int lane = 0; lane < LANES && team * LANES + lane < P; ++lane) {
                if (!(fitness[lane] < lowest)) continue;
                lowest = fitness[lane];
                found = team * LANES + lane;
            }
        }
        return found;
    }

    FUNCTION void force_pbest(int team, int lane) {
        const Strand<Position> own = best[team];
        const Strand<Position> forced = trial[0];
        crew::each(plane, [&](int e) { forced[e] = own[e]; });
        crew::once([&] {
            const Score found = evaluate(forced, true);
            best_score[team].cost[lane] = found.cost[lane];
            best_score[team].miss[lane] = found.miss[lane];
        });
        const Ints chosen = lane_numbers() == lane;
        crew::each(plane, [&](int e) { own[e].on = where(chosen, forced[e].on, own[e].on); });
    }

    // Force the fittest pbest in place, and make it the answer if it beats that.
    FUNCTION void elect(float weight, bool first) {
        const int particle = fittest(weight);
        const int team = particle / LANES;
        const int lane = particle % LANES;
        if (particle != leader) {
            force_pbest(team, lane);
            hold_gbest(particle);
        }
        float& cost = x.answer_cost(s, r, 0);
        float& miss = x.answer_miss(s, r, 0);
        const bool improves = first || best_score[team].fitness(weight)[lane] <
                                           Score{all(cost), all(miss)}.fitness(weight)[0];
        if (improves) {
            float* power = x.answer_power.at(s, r);
            uint8_t* on = x.answer_on.at(s, r);
            crew::each(plane, [&](int e) {
                power[e] = gbest_power[e];
                on[e] = gbest_on[e];
            });
        }
        if (!crew::leads()) return;
        if (improves) cost = best_score[team].cost[lane];
        if (improves) miss = best_score[team].miss[lane];
        x.fitness(s, r) = cost + weight * miss;
    }

    FUNCTION void init() {
        const uint32_t key = fold(fold(x.keys(s, r), ~0u), SAMPLES);
        crew::each(teams, [&](int team) {
            for (int64_t e = 0; e < plane; ++e) {
                const Pair draw(key, place(team) + uint32_t(e) * STRIDE);
                const Unit& u = units[e % N];
                now[team][e] = {u.low + draw.second * ((u.high - u.low) * DRAW),
                                draw.first < 0.5f / DRAW};
            }
            best_score[team] = evaluate(now[team], x.forces_all);
            copy(now[team], plane, best[team]);
            fill(velocity[team], plane, Velocity{});
        });
        elect(x.penalty / 2, true);
    }

    FUNCTION void iterate(int64_t t) {
        const uint32_t key = fold(x.keys(s, r), t);
        const float weight = (x.penalty + x.penalty_growth * STANDARD(logf)(t + 1.0f)) / 2;
        const float inertia = x.inertia + x.inertia_slope * t;
        const float bit_inertia = x.bit_inertia + x.bit_inertia_slope * t;
        crew::each(teams, [&](int team) { move(team, key, inertia, bit_inertia); });
        if (x.mutates) crew::each(teams, [&](int team) { build_mutants(team, key); });
        bool leader_moved = false;
        crew::each(teams, [&](int team) {
            if (x.mutates)
                keep_fitter(trial[team], evaluate(trial[team], x.forces_all), now[team],
                            score[team], weight);
            const Ints improved =
                keep_fitter(now[team], score[team], best[team], best_score[team], weight);
            leader_moved |= leader / LANES == team && improved[leader % LANES];
        });
        if (crew::any(leader_moved)) leader = -1;
        elect(weight, false);
    }

    // A set bit is 1 outside, and −1 in the lanes.
    template <bool TO_LANES, class Number, class Vector>
    static INLINE void pass(Number& outside, Vector& vector, int lane) {
        constexpr int SIGN = sizeof(Number) == 1 ? -1 : 1;
        if (TO_LANES) vector[lane] = SIGN * outside;
        else outside = SIGN * vector[lane];
    }

    // Between torch's layout, a particle at a time, and the lanes.
    template <bool TO_LANES>
    FUNCTION void transpose(int team) {
        if (TO_LANES && (team + 1) * LANES > P) {  // its spare lanes are never read back
            fill(now[team], plane, Position{});
            fill(best[team], plane, Position{});
            fill(velocity[team], plane, Velocity{});
            best_score[team] = Score{};
        }
        for (int lane = 0; lane < LANES && team * LANES + lane < P; ++lane) {
            const int p = team * LANES + lane;
            const int64_t first = x.power.at(s, r, p) - x.power.data;
            for (int64_t e = 0; e < plane; ++e) {
                pass<TO_LANES>(x.power.data[first + e], now[team][e].power, lane);
                pass<TO_LANES>(x.on.data[first + e], now[team][e].on, lane);
                pass<TO_LANES>(x.velocity.data[first + e], velocity[team][e].power, lane);
                pass<TO_LANES>(x.bit_velocity.data[first + e], velocity[team][e].bit, lane);
                pass<TO_LANES>(x.best_power.data[first + e], best[team][e].power, lane);
                pass<TO_LANES>(x.best_on.data[first + e], best[team][e].on, lane);
            }
            pass<TO_LANES>(x.best_cost(s, r, p), best_score[team].cost, lane);
            pass<TO_LANES>(x.best_miss(s, r, p), best_score[team].miss, lane);
        }
    }

public:
    FUNCTION Run(const Arguments& x, Task task, Arena& arena)
        : Moves(x, task, arena), best_score(arena.take_near<Score>(teams)) {}

    // With a count of zero, this makes the first swarm instead.
    FUNCTION void run() {
        read_units();
        if (x.count == 0) {
            init();
        } else {
            crew::each(teams, [&](int team) { transpose<true>(team); });
            hold_gbest(x.leader(s, r));
        }
        for (int64_t k = 0; k < x.count; ++k) {
            iterate(x.first + k);
            if (crew::leads()) x.trace(s, r, k) = x.fitness(s, r);
        }
        crew::each(teams, [&](int team) { transpose<false>(team); });
        if (crew::leads()) x.leader(s, r) = leader;
    }
};

struct Kernel : InOnePiece {
    using Part = Run;
    static FUNCTION Shape shape(const Arguments& x) { return {x.S * x.R, crew::size_for(x.P)}; }
};

}  // namespace

#include "entry.hpp"
