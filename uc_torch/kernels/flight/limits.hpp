// The requirements beyond the system's three. Each holds over blocks of periods, and counts some
// units.
#pragma once
#include "marginal.hpp"

class Limits : public Marginal {
    // One requirement in one block.
    struct Block {
        Floats miss;
        Penalty<Floats> penalty;
        double exact[LANES];  // the miss again
        double step;          // by which the answer at hand would change it
        int column;           // of the tables' `exact`
        int first;            // periods
        int last;
        bool open;    // whether it reaches into the window
        bool active;  // whether any one unit's switch can make the penalty matter
    };
    Block* const blocks;  // [Z], requirement by requirement

    INLINE double share_of(const Block& block, int unit, int t, int level) const {
        return level < 0 ? 0 : entries[((unit * T + t) * L + level) * x.X + block.column];
    }

    INLINE float price_of(const Block& block) const {
        return x.limit_price(s, block.last, block.column - 1 - REQUIREMENTS);
    }

    INLINE double given(const Block& block, const uint8_t* bits, int unit, int lane) const {
        double total = 0;
        for (int t = block.first; t <= block.last; ++t)
            total += share_of(block, unit, t, level(bits + unit * T, unit, t, lane));
        return total;
    }

    // Of the blocks that count a unit, those that this thread owns.
    template <class Visit>
    INLINE void each_own_block(int unit, Visit visit) const {
        for (int e = 0; e < x.E; ++e)
            for (const int k :
                 crew::share(x.counts(unit, e) * (x.first_block(e + 1) - x.first_block(e))))
                visit(blocks[x.first_block(e) + k]);
    }

    // The unit's marginal costs [T][LEVELS] gain what it adds to one block's penalty.
    template <int LEVELS>
    INLINE void add_penalty(const Block& block, int unit, Strand<Floats> cost) const {
        Floats own{};
        for (int t = block.first; t <= block.last; ++t) {
            const LanesByLevel lanes =
                LEVELS > 1 ? lanes_by_level(unit, t) : LanesByLevel{{on[unit * T + t]}};
            for (int l = 0; l < LEVELS; ++l)
                own += only(lane_mask(lanes.at[l]), all(float(share_of(block, unit, t, l))));
        }
        for (int t = block.first; t <= block.last; ++t) {
            for (int l = 0; l < LEVELS; ++l) {
                const float share = share_of(block, unit, t, l);
                if (share == 0) continue;
                // `_marginal` in answers.py says why a longer block gives up only one period's
                // share.
                const Floats without =
                    block.miss - (block.first == block.last
                                      ? own
                                      : clamp(own, Floats{}, all(greater(share, 0.0f))));
                cost[t * LEVELS + l] +=
                    block.penalty(without + share, NEAR_ZERO) - block.penalty(without, NEAR_ZERO);
            }
        }
    }

protected:
    FUNCTION void add_up_limits() {
        crew::each(x.Z, [&](int z) {
            Block& block = blocks[z];
            const int e = x.blocks(z, 0);
            block.column = 1 + REQUIREMENTS + e;
            block.first = x.blocks(z, 1);
            block.last = x.blocks(z, 2);
            for (int lane = 0; lane < LANES; ++lane) {
                double total = 0;
                for (int t = block.first; t <= block.last; ++t)
                    total += x.base_exact(s, r, t, block.column);
                for (int unit = 0; unit < N; ++unit)
                    if (x.counts(unit, e)) total += given(block, on, unit, lane);
                block.exact[lane] = total;
            }
        });
    }

    FUNCTION void prepare_limits(int round) {
        crew::each(x.Z, [&](int z) {
            Block& block = blocks[z];
            if (round == 0) {
                block.open = false;
                for (int t = block.first; t <= block.last; ++t) block.open |= periods[t].open;
                block.penalty.multiplier =
                    jitter_in(block.last) * x.multipliers(s, block.last, block.column - 1);
                block.penalty.stiffness = first_stiffness;
            }
            block.miss = by_lane<Floats>([&](int lane) { return float(block.exact[lane]); });
            const bool soft = block.open && round < x.soft_rounds;
            set_penalty(block.penalty, block.miss, soft, round, price_of(block));
            block.active =
                block.penalty.matters(block.miss + 2 * x.largest_share(s, block.column - 1));
        });
    }

    // A unit's marginal costs [T][LEVELS], with its part in the limits' penalties.
    template <int LEVELS>
    FUNCTION void with_limits(int unit, Strand<Floats> cost) const {
        for (int t = 0; t < T; ++t)
            for (int l = 0; l < LEVELS; ++l) cost[t * LEVELS + l] = marginal[unit][t * L + l];
        for (int e = 0; e < x.E; ++e)
            for (int z = x.first_block(e); x.counts(unit, e) && z < x.first_block(e + 1); ++z)
                if (blocks[z].active) add_penalty<LEVELS>(blocks[z], unit, cost);
    }

    // This thread's part in what a unit's answer would add to one particle's penalties.
    FUNCTION double change_in_limits(int lane, int unit) const {
        double total = 0;
        each_own_block(unit, [&](Block& block) {
            block.step = given(block, answer, unit, lane) - given(block, on, unit, lane);
            if (block.step == 0) return;
            const Penalty<float> penalty = of_lane(block.penalty, lane);
            total += penalty(block.exact[lane] + block.step, 0) - penalty(block.exact[lane], 0);
        });
        return total;
    }

    FUNCTION void apply_to_limits(int lane, int unit) const {
        each_own_block(unit, [&](Block& block) { block.exact[lane] += block.step; });
    }

public:
    FUNCTION Limits(const Arguments& x, Task task, uint8_t* bits, Arena& arena)
        : Marginal(x, task, bits, arena), blocks(arena.take<Block>(x.Z)) {}

    FUNCTION void stand_on_pbest() {
        pack_pbest(on);
        add_up();
        if (x.E) add_up_limits();
    }

    // A priced requirement's miss is a cost.
    FUNCTION Fitness fitness(int lane) const {
        Fitness total = own_fitness(lane);
        for (const int z : crew::share(x.Z)) {
            const double miss = greater(blocks[z].exact[lane], 0.0);
            if (price_of(blocks[z]) < INF) total.cost += price_of(blocks[z]) * miss;
            else total.miss += miss;
        }
        return {crew::sum(total.cost), crew::sum(total.miss)};
    }
};
