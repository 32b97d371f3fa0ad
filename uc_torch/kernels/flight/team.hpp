// Eight particles of one run side by side in the vector lanes: their bits, and their sums in the
// tables. One unit's rules then steer all lanes alike.
#pragma once
#include "trajectory.hpp"

constexpr int REQUIREMENTS = 3;  // capacity, reserve and minimum output
constexpr unsigned ALL_LANES = (1 << LANES) - 1;
constexpr double SAME_MISS = 1e-9;
constexpr float SMALLEST_GAIN = 1e-5f;

typedef double Exact __attribute__((vector_size(32)));  // a cost, and the miss of each requirement
typedef float Quartet __attribute__((vector_size(16)));
// The same for memory that torch laid out, which need not be aligned to a vector.
typedef uint64_t LooseBytes __attribute__((aligned(1), may_alias));
typedef float LooseFloats __attribute__((vector_size(32), aligned(4)));
typedef double LooseExact __attribute__((vector_size(32), aligned(8)));

struct Fitness {
    double cost;
    double miss;
    FUNCTION bool beats(Fitness other, double margin) const {
        if (miss < other.miss * (1 - SAME_MISS)) return true;
        return miss <= other.miss * (1 + SAME_MISS) && cost < other.cost - margin;
    }
};

struct Place {
    int64_t scenario;
    int64_t run;
    int team;
};

INLINE float highest(Floats v) {
    const float left = greater(greater(v[0], v[1]), greater(v[2], v[3]));
    return greater(left, greater(greater(v[4], v[5]), greater(v[6], v[7])));
}

class Team {
protected:
    const Arguments& x;
    const int64_t s;  // the scenario
    const int64_t r;  // the run
    const int first_particle;
    const int lanes = lesser<int>(LANES, x.P - first_particle);
    const int64_t N = x.N;
    const int64_t T = x.T;
    const int64_t L = x.L;
    const int64_t K = x.K;
    const int64_t V = K / LANES;  // vectors in a row of cuts
    const float* const cuts = x.cuts.at(s, r);
    const LooseExact* const exact = reinterpret_cast<const LooseExact*>(x.exact.at(s, r));
    const double* const surplus_gap = x.surplus_gap.at(s, r);
    const float* const shed_cuts = x.shed_cuts.at(s, r);
    const float* const shed_price = x.shed_price.at(s, r);
    const uint8_t* const ramp_limited = x.ramp_limited.at(s);
    const uint8_t* const initially_on = x.initially_on.data;

    uint8_t* const on;        // [N][T], a bit a lane
    Floats* const switching;  // [N] start-up and shut-down costs
    Floats* const lane_cuts;  // [LANES][T][V]
    Exact* const lane_exact;  // [LANES][T]

    INLINE int level(const uint8_t* bits, int unit, int t, int lane) const {
        auto running = [&](int period) { return bits[period] >> lane & 1; };
        return ramp_limited[unit] ? level_of(running, t, T, initially_on[unit]) : running(t) - 1;
    }

    FUNCTION float switching_cost(const uint8_t* bits, int unit, int lane) const {
        float total = 0;
        int since = -1;
        int was_on = initially_on[unit];
        for (int t = 0; t < T; ++t) {
            if ((bits[t] >> lane & 1) == was_on) continue;
            const int rest = t - since;
            if (since < 0) total += x.first_switch(s, unit, t);
            else if (was_on) total += x.stop_cost(s, unit);
            else if (rest < x.cold_rest(unit))
                total += x.warm_start(s, unit, rest - x.min_down(unit));
            else total += x.cold_start(s, unit);
            since = t;
            was_on ^= 1;
        }
        return total;
    }

    // Add one entry of the tables to a particle's sums, or take it away.
    INLINE void add(int lane, int t, int64_t entry, float sign) {
        Floats* sums = &lane_cuts[(lane * T + t) * V];
        const LooseFloats* own = reinterpret_cast<const LooseFloats*>(cuts + entry * K);
        for (int v = 0, end = V; v < end; ++v) sums[v] += sign * own[v];
        lane_exact[lane * T + t] += double(sign) * exact[entry];
    }

    // Find the sums and the switching costs from the bits.
    FUNCTION void add_up() {
        for (int lane = 0; lane < LANES; ++lane) {
            copy_bytes(x.base_cuts.at(s, r), T * K * sizeof(float), &lane_cuts[lane * T * V]);
            copy_bytes(x.base_exact.at(s, r), T * sizeof(Exact), &lane_exact[lane * T]);
        }
        for (int unit = 0; unit < N; ++unit) {
            const uint8_t* bits = &on[unit * T];
            bool alike = true;
            for (int t = 0; t < T; ++t) {
                alike &= bits[t] == 0 || bits[t] == ALL_LANES;
                for (unsigned rest = bits[t]; rest; rest &= rest - 1) {
                    const int lane = __builtin_ctz(rest);
                    add(lane, t, (unit * T + t) * L + level(bits, unit, t, lane), 1);
                }
            }
            switching[unit] = all(switching_cost(bits, unit, 0));
            for (int lane = 1; lane < LANES && !alike; ++lane)
                switching[unit][lane] = switching_cost(bits, unit, lane);
        }
    }

    // Where surplus is allowed, it may stand in for reserve.
    INLINE Exact misses(Exact sums, int t) const {
        sums[2] = lesser(sums[2], sums[1] + surplus_gap[t]);
        return sums;
    }

    // Eight entries at a time: a byte is 0 or 1, so no shift carries into its neighbour.
    FUNCTION void pack_pbest(uint8_t* bits) const {
        const int64_t size = N * T;
        __builtin_memset(bits, 0, size);
        for (int lane = 0; lane < LANES; ++lane) {
            const uint8_t* own = x.pbest.at(s, r, first_particle + lane % lanes);
            int64_t e = 0;
            for (; e + 8 <= size; e += 8)
                *(LooseBytes*)(bits + e) |= *(const LooseBytes*)(own + e) << lane;
            for (; e < size; ++e) bits[e] |= own[e] << lane;
        }
    }

public:
    // `bits` [N][T] is where the team's positions are kept.
    FUNCTION Team(const Arguments& x, Place place, uint8_t* bits, Arena& arena)
        : x(x), s(place.scenario), r(place.run), first_particle(place.team * LANES), on(bits),
          switching(arena.take<Floats>(N)), lane_cuts(arena.take<Floats>(LANES * T * V)),
          lane_exact(arena.take<Exact>(LANES * T)) {}

    FUNCTION void stand_on_pbest() {
        pack_pbest(on);
        add_up();
    }

    // Where shedding is priced, lacking capacity is a cost and no miss.
    FUNCTION Fitness fitness(int lane) const {
        Fitness total{};
        for (int unit = 0; unit < N; ++unit) total.cost += switching[unit][lane];
        for (int t = 0; t < T; ++t) {
            const Exact sums = misses(lane_exact[lane * T + t], t);
            const LooseFloats* shed = reinterpret_cast<const LooseFloats*>(shed_cuts + t * K);
            const float lacking = greater(sums[1], 0.0);
            Floats top = all(-INF);
            for (int v = 0; v < V; ++v)
                top = greater(top, lane_cuts[(lane * T + t) * V + v] + lacking * shed[v]);
            total.cost += sums[0] + highest(top);
            for (int j = shed_price[t] < INF; j < REQUIREMENTS; ++j)
                total.miss += greater(sums[1 + j], 0.0);
        }
        return total;
    }
};
