// Flights of the guided swarm, as methods/guided/flight.py defines them.
// Eight particles fill the vector lanes, so that one unit's rules steer all lanes alike.
#include <algorithm>
#include <array>
#include <cmath>
#include <cstring>

#include "trajectory.hpp"

namespace {

enum Stream { PLAN, NOISE, KICKS, JITTER };
enum Draw { SOURCE, CENTRE, WIDTH, LOUDNESS, STIFFNESS, CROSSES, KICKS_AT_ALL, WILD, HEAT, DRAWS };
constexpr int RULES = 3;
constexpr double SAME_MISS = 1e-9;
constexpr float RIGID = 1e7f, SMALLEST_GAIN = 1e-5f, NEAR_ZERO = 1e-6f;

struct Tuning {
    float social, narrowest, widest, noise, noise_spread, stiffness, stiffness_spread, stiffening, jitter;
    float crossing, crossing_pull, kicking, kick, wild, wild_after, heat, barrier, patience;
};
struct Options { int64_t first, count, soft_rounds, hard_rounds, accepted; };
typedef double Exact __attribute__((vector_size(32)));  // a cost, and what counts against each rule
typedef float Quartet __attribute__((vector_size(16)));
typedef uint64_t LooseBytes __attribute__((aligned(1), may_alias));
typedef float LooseFloats __attribute__((vector_size(32), aligned(4)));
typedef double LooseExact __attribute__((vector_size(32), aligned(8)));

struct Tensors {
    Arguments& a;
    const int64_t rows = a.size(0) * a.size(1);
    const int64_t* keys = a;
    const Rules<float> rules{a};
    const uint8_t* ramp_limited = a;
    const float *size = a, *largest = a;
    const int N = a.size(2), T = a.size(3), L = a.size(4), K = a.size(5);
    const float* cuts = a;
    const LooseExact* exact = (const LooseExact*)(const double*)a;
    const float* base_cuts = a;
    const LooseExact* base_exact = (const LooseExact*)(const double*)a;
    const double* surplus_gap = a;
    const float *shed_cuts = a, *shed_price = a, *multipliers = a, *doubt = a;
    const double* target = a;
    const Tuning* tuning = (const Tuning*)(const float*)a;
    const int P = a.size(2);
    uint8_t* pbest = a;  // [rows][P][N][T]
    double *cost = a, *miss = a;
    int64_t *leader = a, *stale = a;
    double* trace = a;
};

struct Fitness {
    double cost, miss;
    bool beats(Fitness other, double margin) const {
        return miss < other.miss * (1 - SAME_MISS) || (miss <= other.miss * (1 + SAME_MISS) && cost < other.cost - margin);
    }
};

// The augmented Lagrangian term of one rule in one period.
template <class Value> struct Penalty {
    Value multiplier, stiffness, softness, cap, jump;
    INLINE Value force(Value miss) const { return clamp(multiplier + stiffness * miss, Value{}, cap); }
    INLINE Value operator()(Value miss, float zero) const {
        const Value y = force(miss);
        return y * (miss + (multiplier - 0.5f * y) * softness) + where(miss > zero, jump, Value{});
    }
};

INLINE float highest(Floats v) {
    return greater(greater(greater(v[0], v[1]), greater(v[2], v[3])), greater(greater(v[4], v[5]), greater(v[6], v[7])));
}

// One flight of eight particles of one run.
class Flight {
    const Tensors& x;
    const Options options;
    const Tuning c = *x.tuning;
    const int64_t row, N = x.N, T = x.T, L = x.L, K = x.K, V = K / LANES;
    const int block, lanes = lesser(LANES, x.P - block * LANES);
    const float* cuts = x.cuts + row * N * T * L * K;
    const LooseExact* exact = x.exact + row * N * T * L;
    const double* surplus_gap = x.surplus_gap + row * T;

    struct Period {
        Floats cost, miss[RULES];
        Penalty<Floats> penalty[RULES];
        bool open;     // inside the window
        bool sheds;    // lacking capacity is priced through the cuts, not the penalty
        unsigned changed;  // the lanes that have, since its marginal costs were last found
        bool active[RULES];
    };
    struct Change { int t, from, to; };
    struct Candidate { float gain; int unit; };

    std::vector<uint8_t> on, answer;      // [N][T], a bit per lane
    std::vector<Floats> bias;             // [N][T]
    std::vector<Floats> kick, switching;  // [N]
    std::vector<Floats> lane_cuts;        // [LANES][T][V]: each particle's sums, for applying answers
    std::vector<Exact> lane_exact;        // [LANES][T]
    std::vector<Floats> period_cuts;      // [T][K]: the same, lane by lane, for finding answers
    std::vector<Period> periods;
    std::vector<Floats> marginal;  // [N][T][L], kept from round to round
    std::vector<Floats> cost;      // [T][L] of one unit, with its bias
    std::vector<int> changed;
    std::vector<Change> changes;
    std::vector<Candidate> candidates[LANES];
    Trajectory<Floats, Ints> trajectory;

    INLINE int level(const uint8_t* bits, int i, int t, int lane) const {
        auto running = [&](int s) { return bits[s] >> lane & 1; };
        return x.ramp_limited[i] ? level_of(running, t, T, x.rules.initially_on[i]) : running(t) - 1;
    }

    float switching_cost(const uint8_t* bits, int i, int lane) const {
        const Rules<float>& r = x.rules;
        float total = 0;
        for (int t = 0, since = -1, was_on = r.initially_on[i]; t < T; ++t) {
            if ((bits[t] >> lane & 1) == was_on) continue;
            const int rest = t - since;
            total += since < 0 ? r.first_switch[i * (T + 1) + t] : was_on ? r.stop[i]
                   : rest < r.cold_rest[i] ? r.warm_start[i * r.window + rest - r.min_down[i]] : r.cold_start[i];
            since = t, was_on ^= 1;
        }
        return total;
    }

    INLINE void add(int lane, int t, int64_t entry, float sign) {
        Floats* sums = &lane_cuts[(lane * T + t) * V];
        const LooseFloats* own = (const LooseFloats*)(cuts + entry * K);
        for (int v = 0, end = V; v < end; ++v) sums[v] += sign * own[v];
        lane_exact[lane * T + t] += double(sign) * exact[entry];
    }

    void add_up() {
        for (int lane = 0; lane < LANES; ++lane) {
            std::memcpy(&lane_cuts[lane * T * V], x.base_cuts + row * T * K, T * K * sizeof(float));
            std::memcpy(&lane_exact[lane * T], x.base_exact + row * T, T * sizeof(Exact));
        }
        for (int i = 0; i < N; ++i) {
            const uint8_t* bits = &on[i * T];
            for (int t = 0; t < T; ++t)
                for (unsigned rest = bits[t]; rest; rest &= rest - 1) {
                    const int lane = __builtin_ctz(rest);
                    add(lane, t, (i * T + t) * L + level(bits, i, t, lane), 1);
                }
            const bool alike = std::all_of(bits, bits + T, [](uint8_t b) { return b == 0 || b == 255; });
            switching[i] = all(switching_cost(bits, i, 0));
            for (int lane = 1; lane < LANES && !alike; ++lane) switching[i][lane] = switching_cost(bits, i, lane);
        }
    }

    // Where surplus is allowed, it may stand in for reserve.
    INLINE Exact misses(Exact sums, int t) const {
        sums[2] = lesser(sums[2], sums[1] + surplus_gap[t]);
        return sums;
    }

    // Eight entries at a time: a byte is 0 or 1, so no shift carries into its neighbour.
    void pack_pbest(std::vector<uint8_t>& packed) const {
        std::fill(packed.begin(), packed.end(), 0);
        uint8_t* bits = packed.data();
        for (int lane = 0; lane < LANES; ++lane) {
            const uint8_t* own = x.pbest + (row * x.P + block * LANES + lane % lanes) * N * T;
            int64_t e = 0;
            for (const int64_t end = N * T; e + 8 <= end; e += 8) *(LooseBytes*)(bits + e) |= *(const LooseBytes*)(own + e) << lane;
            for (; e < N * T; ++e) bits[e] |= own[e] << lane;
        }
    }

    void take_off(int64_t iteration) {
        const uint32_t key = fold(x.keys[row], iteration), noise_key = fold(key, NOISE), kick_key = fold(key, KICKS);
        const Words particle = (Words)(LANE + block * LANES);
        auto plan = [&](Draw draw) { return uniform(fold(key, PLAN), (particle * uint32_t(DRAWS) + uint32_t(draw)) * STRIDE); };
        auto spread = [&](Draw draw, float range) { return exponential(range * (2 * plan(draw) - 1)); };
        const int leader = x.leader[row];
        const Ints whole = all(-(iteration == 0)), social = ~whole & (plan(SOURCE) < c.social);
        const Ints crosses = ~whole & (plan(CROSSES) < c.crossing), kicks = ~whole & (plan(KICKS_AT_ALL) < c.kicking);
        const Ints wild = plan(WILD) < (x.stale[row] >= c.wild_after ? c.wild : 0);
        const int centre = plan(CENTRE)[0] * float(T);
        const int width = c.narrowest + std::floor(plan(WIDTH)[0] * (c.widest + 1 - c.narrowest)), begin = centre - width / 2;
        const Floats heat = exponential(only(wild, c.heat * plan(HEAT)));
        const Floats loudness = only(~whole, c.noise * heat * spread(LOUDNESS, c.noise_spread));
        const Floats stiffness = c.stiffness * heat * spread(STIFFNESS, c.stiffness_spread);

        for (int t = 0; t < T; ++t) {
            Period& p = periods[t];
            p.open = iteration == 0 || (begin <= t && t < begin + width), p.changed = 255;
            if (!p.open) continue;
            const Floats draw = uniform(fold(key, JITTER), (particle * uint32_t(T) + t) * STRIDE);
            const Floats jitter = exponential(only(~whole, c.jitter * logistic(draw)));
            for (int j = 0; j < RULES; ++j) {
                p.penalty[j].multiplier = jitter * x.multipliers[(row * T + t) * RULES + j];
                p.penalty[j].stiffness = stiffness;
            }
        }
        const uint8_t* gbest = x.pbest + (row * x.P + leader) * N * T;
        pack_pbest(answer);
        const unsigned from_gbest = lane_bits(social);
        for (int i = 0; i < N; ++i) {
            const Floats noise = loudness * x.size[i], pull = only(crosses, all(c.crossing_pull * x.size[i]));
            for (int t = 0; t < T; ++t) {
                const unsigned lead = -gbest[i * T + t], own = answer[i * T + t];
                const unsigned here = (lead & from_gbest) | (own & ~from_gbest), there = here ^ lead ^ own;
                on[i * T + t] = here;
                if (!periods[t].open) continue;
                const Floats draw = uniform(noise_key, (particle * uint32_t(T * N) + uint32_t(t * N + i)) * STRIDE);
                bias[i * T + t] = noise * logistic(draw) + where(lane_mask(there), -pull, pull);
            }
            const Floats draw = uniform(kick_key, (particle * uint32_t(N) + i) * STRIDE);
            const Floats away = where(lane_mask(on[i * T + centre]), all(c.kick), all(-c.kick));
            const Ints hit = where(wild, draw < 1.5f / N, kicks & (draw < x.doubt[(row * T + centre) * N + i]));
            kick[i] = only(hit, away * heat * x.size[i]);
        }
        add_up();
    }

    // Lay each period's sums out lane by lane, and set its penalties for the coming round.
    void prepare(int round) {
        changed.clear();
        for (int t = 0; t < T; ++t) {
            Period& p = periods[t];
            if (!p.changed && !(p.open && round <= options.soft_rounds)) continue;
            changed.push_back(t);
            Floats* sums = &period_cuts[t * K];
            for (; p.changed; p.changed &= p.changed - 1) {
                const int lane = __builtin_ctz(p.changed);
                const float* own = (const float*)&lane_cuts[(lane * T + t) * V];
                float* spread = (float*)sums + lane;
#pragma GCC unroll 8
                for (int k = 0, end = K; k < end; ++k) spread[k * LANES] = own[k];
                for (int j = 0; j < RULES; ++j) p.miss[j][lane] = lane_exact[lane * T + t][1 + j];
            }
            const Ints open = all(-(p.open && round < options.soft_rounds));
            const float shed_price = x.shed_price[row * T + t];
            p.sheds = shed_price < INF && !open[0];
            p.cost = highest_cut(t, sums, Floats{}, cuts, p.miss[0]);
            for (int j = 0; j < RULES; ++j) {
                Penalty<Floats>& penalty = p.penalty[j];
                const Floats miss = rule_miss(p.miss, j, t);
                const bool priced = j == 0 && shed_price < INF;
                if (round > 0) penalty.multiplier = penalty.force(miss), penalty.stiffness *= c.stiffening;
                penalty.multiplier = only(open, penalty.multiplier);
                penalty.stiffness = where(open, penalty.stiffness, all(RIGID));
                penalty.softness = 1 / penalty.stiffness;
                penalty.cap = all(!priced ? c.barrier : p.sheds ? 0 : shed_price);
                penalty.jump = only(~open, all(priced ? 0 : c.barrier));
                p.active[j] = any(penalty.multiplier + penalty.stiffness * (miss + x.largest[j]) > 0);
                if (p.active[j]) p.cost += penalty(miss, NEAR_ZERO);
            }
        }
    }

    INLINE Floats rule_miss(const Floats* miss, int j, int t) const {
        return j == 1 ? lesser(miss[1], miss[0] + float(surplus_gap[t])) : miss[j];
    }

    INLINE Floats penalties(const Period& p, const Floats* miss, int t) const {
        Floats total{};
#pragma GCC unroll 3
        for (int j = 0; j < RULES; ++j)
            if (p.active[j]) total += p.penalty[j](rule_miss(miss, j, t), NEAR_ZERO);
        return total;
    }

    // The highest of sums + sign · own over all cuts.
    INLINE Floats highest_cut(int t, const Floats* sums, Floats sign, const float* own, Floats capacity_miss) const {
        Floats top[4] = {all(-INF), all(-INF), all(-INF), all(-INF)};
        if (periods[t].sheds && any(capacity_miss > 0)) {
            const Floats lacking = greater(capacity_miss, Floats{});
            const float* shed = x.shed_cuts + (row * T + t) * K;
            for (int k = 0; k < K; ++k) top[0] = greater(top[0], sums[k] + sign * own[k] + lacking * shed[k]);
            return top[0];
        }
        for (int k = 0, end = K; k < end; k += 8)
#pragma GCC unroll 8
            for (int m = 0; m < 8; ++m) top[m % 4] = greater(top[m % 4], sums[k + m] + sign * own[k + m]);
        return greater(greater(top[0], top[1]), greater(top[2], top[3]));
    }

    INLINE Floats pushed(int i, int t, float fade, float kicking) const {
        return periods[t].open ? fade * bias[i * T + t] + kicking * kick[i] : Floats{};
    }

    // What it costs that unit i is on, in each period that has changed.
    void find_marginal(int i) {
        const uint8_t* bits = &on[i * T];
        for (int t : changed) {
            const Period& p = periods[t];
            const int64_t entry = (i * T + t) * L;
            const Floats sign = where(lane_mask(bits[t]), all(-1.0f), all(1.0f));
            const auto own = __builtin_convertvector(exact[entry], Quartet);
            const Floats miss[RULES] = {p.miss[0] + sign * own[1], p.miss[1] + sign * own[2], p.miss[2] + sign * own[3]};
            const Floats flipped = highest_cut(t, &period_cuts[t * K], sign, cuts + entry * K, miss[0]) + penalties(p, miss, t);
            marginal[entry] = sign * (flipped - p.cost) + own[0];
        }
    }

    // The lanes in which unit i is at each level.
    INLINE std::array<unsigned, RAMP_LEVELS> lanes_by_level(int i, int t) const {
        const uint8_t* bits = &on[i * T];
        auto stays = [&](int s) -> unsigned { return s < 0 ? -x.rules.initially_on[i] : s >= T ? 255 : bits[s]; };
        std::array<unsigned, RAMP_LEVELS> at{bits[t], ~stays(t - 1), ~stays(t + 1), ~stays(t - 2), ~stays(t + 2)};
#pragma GCC unroll 4
        for (int l = 1; l < RAMP_LEVELS; ++l) at[l] &= at[0], at[0] &= ~at[l];
        return at;
    }

    void find_marginal_by_level(int i) {
        Floats* without = &period_cuts[T * K];
        for (int t : changed) {
            const Period& p = periods[t];
            const int64_t entry = (i * T + t) * RAMP_LEVELS;
            const auto at_level = lanes_by_level(i, t);
            const Floats* sums = &period_cuts[t * K];
            Floats miss[RULES] = {p.miss[0], p.miss[1], p.miss[2]};
            for (int l = 0; l < RAMP_LEVELS; ++l) {
                if (!at_level[l]) continue;
                const Floats share = only(lane_mask(at_level[l]), all(1.0f));
                const float* own = cuts + (entry + l) * K;
                for (int k = 0, end = K; k < end; ++k) without[k] = sums[k] - share * own[k];
                for (int j = 0; j < RULES; ++j) miss[j] -= share * float(exact[entry + l][1 + j]);
                sums = without;
            }
            const Floats off = sums == without ? highest_cut(t, sums, Floats{}, cuts, miss[0]) + penalties(p, miss, t) : p.cost;
            for (int l = 0; l < RAMP_LEVELS; ++l) {
                const auto own = __builtin_convertvector(exact[entry + l], Quartet);
                const Floats with[RULES] = {miss[0] + own[1], miss[1] + own[2], miss[2] + own[3]};
                marginal[entry + l] = highest_cut(t, sums, all(1.0f), cuts + (entry + l) * K, with[0]) + penalties(p, with, t) - off + own[0];
            }
        }
    }

    // By how much unit i's best trajectory beats its present one, in each lane.
    template <int DEPTH> Floats gain_of(int i, float fade, float kicking) {
        constexpr int LEVELS = 1 + 2 * DEPTH;
        DEPTH ? find_marginal_by_level(i) : find_marginal(i);
        const Floats* own = &marginal[i * T * L];
        const uint8_t* bits = &on[i * T];
        Floats *biased = cost.data(), present = switching[i], lowest{};
        for (int t = 0, end = T, stride = L; t < end; ++t, own += stride, biased += LEVELS) {
            const Floats push = pushed(i, t, fade, kicking);
            const auto at_level = DEPTH ? lanes_by_level(i, t) : std::array<unsigned, RAMP_LEVELS>{bits[t]};
            Floats cheapest{};
#pragma GCC unroll 5
            for (int l = 0; l < LEVELS; ++l) {
                biased[l] = own[l] + push;
                present += only(lane_mask(at_level[l]), biased[l]);
                cheapest = lesser(cheapest, biased[l]);
            }
            lowest += cheapest;
        }
        // No trajectory costs less than `lowest`, which often spares the programme.
        if (!any(present - lowest > SMALLEST_GAIN)) return Floats{};
        return present - trajectory.solve<DEPTH>(x.rules, i, cost.data());
    }

    void find_answers(float fade, float kicking) {
        for (auto& list : candidates) list.clear();
        for (int i = 0; i < N; ++i) {
            const Floats gain = x.ramp_limited[i] ? gain_of<RAMP_DEPTH>(i, fade, kicking) : gain_of<0>(i, fade, kicking);
            unsigned gains = lane_bits(gain > SMALLEST_GAIN) & ((1 << lanes) - 1), differs = 0;
            if (!gains) continue;
            uint8_t *bits = &answer[i * T], *before = &on[i * T];
            trajectory.trace([&](int t, Ints running) { differs |= (bits[t] = lane_bits(running)) ^ before[t]; });
            for (gains &= differs; gains; gains &= gains - 1) candidates[__builtin_ctz(gains)].push_back({gain[__builtin_ctz(gains)], i});
        }
    }

    // By how much one particle's objective in one period changes.
    INLINE double change_in(int lane, int i, Change change, float push) const {
        const auto [t, from, to] = change;
        const int64_t entry = (i * T + t) * L;
        const float leaves = from >= 0, joins = to >= 0;
        const int64_t old_entry = entry + greater(from, 0), new_entry = entry + greater(to, 0);
        const Floats* sums = &lane_cuts[(lane * T + t) * V];
        const LooseFloats *old_cuts = (const LooseFloats*)(cuts + old_entry * K), *new_cuts = (const LooseFloats*)(cuts + new_entry * K);
        const Exact step = double(joins) * exact[new_entry] - double(leaves) * exact[old_entry];
        const Exact was = misses(lane_exact[lane * T + t], t), now = misses(lane_exact[lane * T + t] + step, t);
        const LooseFloats* shed = (const LooseFloats*)(x.shed_cuts + (row * T + t) * K);
        const float lacked = periods[t].sheds * greater(was[1], 0.0), lacks = periods[t].sheds * greater(now[1], 0.0);
        Floats before = all(-INF), after = before;
        for (int v = 0, end = V; v < end; ++v) {
            before = greater(before, sums[v] + lacked * shed[v]);
            after = greater(after, sums[v] - leaves * old_cuts[v] + joins * new_cuts[v] + lacks * shed[v]);
        }
        double total = highest(after) - highest(before) + step[0] + (joins - leaves) * push;
        for (int j = 0; j < RULES; ++j) {
            const Penalty<Floats>& p = periods[t].penalty[j];
            const Penalty<float> penalty{p.multiplier[lane], p.stiffness[lane], p.softness[lane], p.cap[lane], p.jump[lane]};
            if (penalty.multiplier + penalty.stiffness * greater(was[1 + j], now[1 + j]) > 0)
                total += penalty(now[1 + j], 0) - penalty(was[1 + j], 0);
        }
        return total;
    }

    bool apply_if_it_helps(int lane, int i, float fade, float kicking) {
        uint8_t *before = &on[i * T], *after = &answer[i * T];
        int count = 0;
        if (x.ramp_limited[i])
            for (int t = 0; t < T; ++t) {
                changes[count] = {t, level(before, i, t, lane), level(after, i, t, lane)};
                count += changes[count].from != changes[count].to;
            }
        else
            for (int t = 0, end = T; t < end; ++t) {
                changes[count] = {t, (before[t] >> lane & 1) - 1, (after[t] >> lane & 1) - 1};
                count += (before[t] ^ after[t]) >> lane & 1;
            }
        const float new_switching = switching_cost(after, i, lane);
        double total = new_switching - switching[i][lane];
        for (int n = 0; n < count; ++n) total += change_in(lane, i, changes[n], pushed(i, changes[n].t, fade, kicking)[lane]);
        if (!(total < -SMALLEST_GAIN)) return false;
        for (int n = 0; n < count; ++n) {
            const auto [t, from, to] = changes[n];
            if (from >= 0) add(lane, t, (i * T + t) * L + from, -1);
            if (to >= 0) add(lane, t, (i * T + t) * L + to, 1);
            before[t] ^= (before[t] ^ after[t]) & 1 << lane;
            periods[t].changed |= 1 << lane;
        }
        switching[i][lane] = new_switching;
        return true;
    }

    bool apply_answers(float fade, float kicking) {
        bool moved = false;
        for (int lane = 0; lane < lanes; ++lane) {
            std::vector<Candidate>& list = candidates[lane];
            const auto end = list.begin() + lesser<int64_t>(list.size(), options.accepted);
            std::partial_sort(list.begin(), end, list.end(), [](Candidate a, Candidate b) {
                return a.gain > b.gain || (a.gain == b.gain && a.unit < b.unit);
            });
            for (auto best = list.begin(); best != end; ++best) moved |= apply_if_it_helps(lane, best->unit, fade, kicking);
        }
        return moved;
    }

    Fitness fitness(int lane) const {
        Fitness total{};
        for (int i = 0; i < N; ++i) total.cost += switching[i][lane];
        for (int t = 0; t < T; ++t) {
            const Exact sums = misses(lane_exact[lane * T + t], t);
            const LooseFloats* shed = (const LooseFloats*)(x.shed_cuts + (row * T + t) * K);
            const float lacking = greater(sums[1], 0.0);
            Floats top = all(-INF);
            for (int v = 0; v < V; ++v) top = greater(top, lane_cuts[(lane * T + t) * V + v] + lacking * shed[v]);
            total.cost += sums[0] + highest(top);
            for (int j = x.shed_price[row * T + t] < INF; j < RULES; ++j) total.miss += greater(sums[1 + j], 0.0);
        }
        return total;
    }

public:
    Flight(const Tensors& x, Options options, int64_t row, int block)
        : x(x), options(options), row(row), block(block), on(N * T), answer(N * T), bias(N * T), kick(N), switching(N),
          lane_cuts(LANES * T * V), lane_exact(LANES * T), period_cuts((T + 1) * K), periods(T), marginal(N * T * L), cost(T * L),
          changes(T + 1), trajectory(T) {}

    void fly(int64_t iteration) {
        take_off(iteration);
        for (int round = 0; round < options.soft_rounds + options.hard_rounds; ++round) {
            const float kicking = round < options.soft_rounds, fade = kicking * (1 - float(round) / options.soft_rounds);
            prepare(round);
            find_answers(fade, kicking);
            if (!apply_answers(fade, kicking) && !kicking) break;  // every further round would be the same
        }
    }

    void rescore() {
        pack_pbest(on);
        add_up();
        for (int lane = 0; lane < lanes; ++lane) {
            const Fitness found = fitness(lane);
            x.cost[row * x.P + block * LANES + lane] = found.cost, x.miss[row * x.P + block * LANES + lane] = found.miss;
        }
    }

    // Ties replace pbest too, so that the swarm drifts along plateaus.
    void land() {
        for (int lane = 0; lane < lanes; ++lane) {
            const int64_t p = row * x.P + block * LANES + lane;
            const Fitness found = fitness(lane);
            if (!found.beats({x.cost[p], x.miss[p]}, -SMALLEST_GAIN)) continue;
            x.cost[p] = found.cost, x.miss[p] = found.miss;
            const uint8_t* bits = on.data();
            uint8_t* pbest = x.pbest + p * N * T;
            for (int64_t e = 0, end = N * T; e < end; ++e) pbest[e] = bits[e] >> lane & 1;
        }
    }
};

// With a count of zero, this scores every pbest again instead of flying.
void search(const Tensors& x, const Options& options, int64_t row, int threads) {
    auto fitness = [&](int p) { return Fitness{x.cost[row * x.P + p], x.miss[row * x.P + p]}; };
    std::vector<Flight> flights;
    auto each_block = [&](auto task) {
        while (int(flights.size()) * LANES < x.P) flights.emplace_back(x, options, row, flights.size());
        for_each(flights.size(), threads, [&](int64_t block) { task(flights[block]); });
    };
    auto elect = [&] {
        double least = INF, cheapest = INF;
        for (int p = 0; p < x.P; ++p) least = lesser(least, fitness(p).miss);
        for (int p = 0; p < x.P; ++p)
            if (fitness(p).miss <= least * (1 + SAME_MISS) && fitness(p).cost < cheapest) cheapest = fitness(p).cost, x.leader[row] = p;
    };
    if (options.count == 0) each_block([](Flight& flight) { flight.rescore(); }), elect();
    for (int64_t k = 0; k < options.count; ++k) {
        const Fitness before = fitness(x.leader[row]);
        const bool hopeful = x.stale[row] < x.tuning->patience && before.cost > x.target[row];
        if ((hopeful || before.miss > 0) && x.target[row] < INF) {
            each_block([&](Flight& flight) { flight.fly(options.first + k); });
            for (Flight& flight : flights) flight.land();  // only now, as every flight reads gbest
            elect();
            x.stale[row] = fitness(x.leader[row]).beats(before, 10 * SMALLEST_GAIN) ? 0 : x.stale[row] + 1;
        }
        const Fitness best = fitness(x.leader[row]);
        x.trace[row * options.count + k] = best.cost + x.tuning->barrier * best.miss;
    }
}

}  // namespace

extern "C" int run(const View* views, int count, const Options* options, int threads) {
    Arguments arguments{views, count};
    const Tensors x{arguments};
    if (arguments.faulty() || x.K % LANES || (x.L != 1 && x.L != RAMP_LEVELS)) return 1;
    const bool by_row = x.rows >= threads;
    for_each(x.rows, by_row ? threads : 1, [&](int64_t row) { search(x, *options, row, by_row ? 1 : threads); });
    return 0;
}
