// Particles of one run side by side in the lanes: their bits, and their sums in the tables.
// One unit's rules then steer all lanes alike. A thread of the crew owns some periods' sums.
#pragma once
#include "exact.hpp"
#include "trajectory.hpp"

constexpr int REQUIREMENTS = 3;  // of the system: capacity, reserve and minimum output
constexpr unsigned ALL_LANES = (1 << LANES) - 1;
constexpr double SAME_MISS = 1e-9;
constexpr float SMALLEST_GAIN = 1e-5f;

constexpr int BYTES = sizeof(LooseBytes);  // bits of a commitment that are handled at a time

struct Fitness {
    double cost;
    double miss;
    FUNCTION bool beats(Fitness other, double margin) const {
        if (miss < other.miss * (1 - SAME_MISS)) return true;
        return miss <= other.miss * (1 + SAME_MISS) && cost < other.cost - margin;
    }
};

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
    const int64_t X = x.X;
    const int64_t V = K / LANES;  // vectors in a row of cuts
    const float* const cuts = x.cuts.at(s, r);
    const double* const entries = x.exact.at(s, r);
    const double* const surplus_gap = x.surplus_gap.at(s, r);
    const float* const shed_cuts = x.shed_cuts.at(s, r);
    const float* const shed_price = x.shed_price.at(s, r);
    const uint8_t* const ramp_limited = x.ramp_limited.at(s);
    const uint8_t* const initially_on = x.initially_on.at(s);

    uint8_t* const on;        // [N][T], a bit a lane
    Floats* const switching;  // [N] start-up and shut-down costs
    Floats* const lane_cuts;  // [LANES][T][V]
    Exact* const lane_exact;  // [LANES][T]

    // The cost and the system's requirements in one entry of the tables.
    INLINE Exact exact(int64_t entry) const { return *(const LooseExact*)(entries + entry * X); }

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
        lane_exact[lane * T + t] += double(sign) * exact(entry);
    }

    // Find the sums and the switching costs from the bits.
    FUNCTION void add_up() {
        crew::each(T, [&](int t) {
            for (int lane = 0; lane < LANES; ++lane) {
                copy((const LooseFloats*)x.base_cuts.at(s, r, t), V,
                     &lane_cuts[(lane * T + t) * V]);
                lane_exact[lane * T + t] = *(const LooseExact*)x.base_exact.at(s, r, t);
            }
        });
        for (int unit = 0; unit < N; ++unit) {
            const uint8_t* bits = &on[unit * T];
            for (const int t : crew::share(T)) {
                for (unsigned rest = bits[t]; rest; rest &= rest - 1) {
                    const int lane = lowest_bit(rest);
                    add(lane, t, (unit * T + t) * L + level(bits, unit, t, lane), 1);
                }
            }
        }
        crew::each(N, [&](int unit) {
            const uint8_t* bits = &on[unit * T];
            bool alike = true;
            for (int t = 0; t < T; ++t) alike &= bits[t] == 0 || bits[t] == ALL_LANES;
            switching[unit] = all(switching_cost(bits, unit, 0));
            for (int lane = 1; lane < LANES && !alike; ++lane)
                switching[unit][lane] = switching_cost(bits, unit, lane);
        });
    }

    // Where surplus is allowed, it may stand in for reserve.
    INLINE Exact misses(Exact sums, int t) const {
        sums[2] = lesser(sums[2], sums[1] + surplus_gap[t]);
        return sums;
    }

    // A byte is 0 or 1, so no shift carries into its neighbour.
    FUNCTION void pack_pbest(uint8_t* bits) const {
        const int size = N * T;
        const int words = size / BYTES;
        LooseBytes* packed = (LooseBytes*)bits;
        for (const int word : crew::share(words)) packed[word] = 0;
        for (int e = words * BYTES; e < size; ++e) bits[e] = 0;
        for (int lane = 0; lane < LANES; ++lane) {
            const uint8_t* own = x.pbest.at(s, r, first_particle + lane % lanes);
            for (const int word : crew::share(words))
                packed[word] |= ((const LooseBytes*)own)[word] << lane;
            for (int e = words * BYTES; e < size; ++e) bits[e] |= own[e] << lane;
        }
        crew::meet();
    }

public:
    // `bits` [N][T] is where the team's positions are kept.
    FUNCTION Team(const Arguments& x, Task task, uint8_t* bits, Arena& arena)
        : x(x), s(task.job / x.R), r(task.job % x.R), first_particle(task.part * LANES), on(bits),
          switching(arena.take_near<Floats>(N)), lane_cuts(arena.take_near<Floats>(LANES * T * V)),
          lane_exact(arena.take_near<Exact>(LANES * T)) {}

    // This thread's part, limits apart. Where shedding is priced, lacking capacity is a cost.
    INLINE Fitness own_fitness(int lane) const {
        Fitness total{};
        for (const int unit : crew::share(N)) total.cost += switching[unit][lane];
        for (const int t : crew::share(T)) {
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
