// A team's take-off, as plan.py states it, and the penalties of each round.
#pragma once
#include "random.hpp"
#include "team.hpp"

enum Stream { PLAN, NOISE, KICKS, JITTER };
enum Draw { SOURCE, CENTRE, LENGTH, LOUDNESS, STIFFNESS, CROSSES, KICKS_AT_ALL, WILD, HEAT, DRAWS };
constexpr int SHARE_A_WINDOW = 8;  // particles; TEAM in plan.py
constexpr float RIGID = 1e7f;      // a stiffness at which the penalty is at its cap at once

// The augmented Lagrangian term of one requirement in one period.
template <class Value>
struct Penalty {
    Value multiplier;
    Value stiffness;
    Value softness;  // 1 / stiffness
    Value cap;       // on the slope
    Value jump;      // paid for any miss above `zero`
    INLINE Value force(Value miss) const {
        return clamp(multiplier + stiffness * miss, Value{}, cap);
    }
    INLINE Value operator()(Value miss, float zero) const {
        const Value y = force(miss);
        return y * (miss + (multiplier - 0.5f * y) * softness) + where(miss > zero, jump, Value{});
    }
    INLINE bool matters(Value miss) const { return any(multiplier + stiffness * miss > 0); }
};

INLINE Penalty<float> of_lane(const Penalty<Floats>& p, int lane) {
    return {p.multiplier[lane], p.stiffness[lane], p.softness[lane], p.cap[lane], p.jump[lane]};
}

struct Period {
    Floats cost;  // the highest cut, with the penalties
    Floats miss[REQUIREMENTS];
    Penalty<Floats> penalty[REQUIREMENTS];
    bool open;                  // inside the window
    bool sheds;                 // lacking capacity is priced through the cuts, not the penalty
    bool active[REQUIREMENTS];  // whether any one unit's switch can make the penalty matter
    bool is_fresh;              // whether this round has set it anew
    unsigned changed;           // the lanes that have, since the marginal costs were last found
};

class Plan : public Team {
protected:
    Period* const periods;       // [T]
    const Strands<Floats> bias;  // [N][T] fades over the soft rounds
    Floats* const kick;          // [N] lasts through them
    uint8_t* const answer;       // [N][T], a bit a lane
    Floats first_stiffness{};
    float jitter = 0;
    uint32_t jitter_key = 0;

    FUNCTION void take_off(int64_t iteration) {
        const uint32_t key = fold(x.keys(s, r), iteration);
        const Words particle = (Words)(lane_numbers() + first_particle);
        auto draw_of = [&](Words whose, Draw which) {
            return uniform(fold(key, PLAN), (whose * uint32_t(DRAWS) + uint32_t(which)) * STRIDE);
        };
        auto draw = [&](Draw which) { return draw_of(particle, which); };
        auto spread = [&](Draw which, float range) {
            return exponential(range * (2 * draw(which) - 1));
        };
        const Ints later = all(-(iteration > 0));
        const Ints wild = draw(WILD) < (x.stale(s, r) >= x.wild_after ? x.wild : 0);
        const Floats heat = exponential(only(wild, x.heat * draw(HEAT)));

        const Words opener = (Words)all(first_particle / SHARE_A_WINDOW * SHARE_A_WINDOW);
        const int centre = draw_of(opener, CENTRE)[0] * float(T);
        const int width =
            x.narrowest + int(draw_of(opener, LENGTH)[0] * (x.widest + 1 - x.narrowest));
        const int begin = centre - width / 2;
        first_stiffness = x.stiffness * heat * spread(STIFFNESS, x.stiffness_spread);
        jitter = iteration > 0 ? x.jitter : 0;
        jitter_key = fold(key, JITTER);
        for (const int t : crew::share(T)) {
            Period& p = periods[t];
            p.open = iteration == 0 || (begin <= t && t < begin + width);
            p.changed = ALL_LANES;
            if (!p.open) continue;
            const Floats factor = jitter_in(t);
            for (int j = 0; j < REQUIREMENTS; ++j) {
                p.penalty[j].multiplier = factor * x.multipliers(s, t, j);
                p.penalty[j].stiffness = first_stiffness;
            }
        }

        // Start from gbest or pbest, with noise, and at times with a pull towards the other.
        const uint8_t* gbest = x.pbest.at(s, r, x.leader(s, r));
        pack_pbest(answer);
        const unsigned social = lane_bits(later & (draw(SOURCE) < x.social));
        const Ints crosses = later & (draw(CROSSES) < x.crossing);
        const Floats loudness = only(later, x.noise * heat * spread(LOUDNESS, x.noise_spread));
        const uint32_t noise_key = fold(key, NOISE);
        for (const int unit : crew::share(N)) {
            const Floats noise = loudness * x.size(unit);
            const Floats pull = only(crosses, all(x.crossing_pull * x.size(unit)));
            for (int t = 0; t < T; ++t) {
                const unsigned lead = -gbest[unit * T + t];
                const unsigned own = answer[unit * T + t];
                const unsigned here = (lead & social) | (own & ~social);
                on[unit * T + t] = here;
                if (!periods[t].open) continue;
                const Words element = particle * uint32_t(T * N) + uint32_t(t * N + unit);
                const Floats towards_other = where(lane_mask(here ^ lead ^ own), -pull, pull);
                bias[unit][t] =
                    noise * logistic(uniform(noise_key, element * STRIDE)) + towards_other;
            }
        }

        // A kick pushes a unit away from its state at the window's centre.
        const Ints kicks = later & (draw(KICKS_AT_ALL) < x.kicking);
        const uint32_t kick_key = fold(key, KICKS);
        for (const int unit : crew::share(N)) {
            const Floats luck = uniform(kick_key, (particle * uint32_t(N) + unit) * STRIDE);
            const Floats away = where(lane_mask(on[unit * T + centre]), all(x.kick), all(-x.kick));
            const Ints hit =
                where(wild, luck < 1.5f / N, kicks & (luck < x.kick_chance(s, centre, unit)));
            kick[unit] = only(later & hit, away * heat * x.size(unit));
        }
        add_up();
    }

    // The factor on each particle's multipliers in a period.
    INLINE Floats jitter_in(int t) const {
        const Words particle = (Words)(lane_numbers() + first_particle);
        const Floats shake = logistic(uniform(jitter_key, (particle * uint32_t(T) + t) * STRIDE));
        return exponential(jitter * shake);
    }

    // While it is soft, the multiplier follows the miss. A miss of a hard requirement has no
    // `price`.
    INLINE void set_penalty(Penalty<Floats>& penalty, Floats miss, bool soft, int round,
                            float price) const {
        if (!soft) {
            penalty.multiplier = Floats{};
            penalty.stiffness = all(RIGID);
        } else if (round > 0) {
            penalty.multiplier = penalty.force(miss);
            penalty.stiffness *= x.stiffening;
        }
        penalty.softness = 1 / penalty.stiffness;
        penalty.cap = all(price < INF ? price : x.barrier(s));
        penalty.jump = all(price < INF || soft ? 0 : x.barrier(s));
    }

    // Soft in the window during the soft rounds. Otherwise, shedding is priced through the cuts.
    INLINE void set_system_penalty(Period& p, int t, int j, Floats miss, int round) const {
        const bool soft = p.open && round < x.soft_rounds;
        const bool priced = j == 0 && shed_price[t] < INF;
        set_penalty(p.penalty[j], miss, soft, round, !priced ? INF : soft ? shed_price[t] : 0);
        p.active[j] = p.penalty[j].matters(miss + x.largest_share(s, j));
    }

    INLINE Floats pushed(int unit, int t, float fade, float kicking) const {
        return periods[t].open ? fade * bias[unit][t] + kicking * kick[unit] : Floats{};
    }

public:
    FUNCTION Plan(const Arguments& x, Task task, uint8_t* bits, Arena& arena)
        : Team(x, task, bits, arena), periods(arena.take_near<Period>(T)),
          bias(arena.take_strands<Floats>(N, T)), kick(arena.take<Floats>(N)),
          answer(arena.take<uint8_t>(N * T)) {}
};
