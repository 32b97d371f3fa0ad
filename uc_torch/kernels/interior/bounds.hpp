// Bounded variables, and what an interior-point step does to each.
#pragma once
#include "reals.hpp"

constexpr double RIGID = 1e-20;  // the give of what cannot move

// An inequality, with its steps as shares of its present values.
struct Bound {
    Reals slack;
    Reals dual;
    Reals inverse;  // of slack · dual; zero for a dummy
    Reals slack_step;
    Reals dual_step;  // between the passes of a step, the target for slack · dual, as a share of it

    INLINE Reals weight() const { return dual * dual * inverse; }
    INLINE Reals product() const { return slack * dual; }
};

// A variable between zero and its width. Its value is `lower.slack`.
struct Segment {
    Reals cost;
    Reals curvature;
    Reals give;  // the MW by which it moves for a unit of price
    Reals pull;  // the price that pulls it up
    Bound lower;
    Bound upper;
};

struct Steps {
    double primal;
    double dual;
};

struct Target {
    double barrier;  // for each slack · dual
    double trust;    // in the predictor, from 0 to 1
};

// Sums over all cells at the present point.
struct Measures {
    Reals cost{};
    Reals penalty{};
    Reals gap{};          // Σ slack · dual
    Reals duality_gap{};  // the cost less the dual bound at the present prices, but for missed rows
    Reals link_miss{};    // the largest, in MW
};

// How far a direction can go, and what it does to the gap.
struct Ratios {
    Reals primal{};  // the most negative share
    Reals dual{};
    Reals first{};   // Σ slack · dual · the slack's share
    Reals second{};  // the same, times the dual's share
};

INLINE void move(Bound& bound, Steps steps) {
    bound.slack += bound.slack * steps.primal * bound.slack_step;
    bound.dual += bound.dual * steps.dual * bound.dual_step;
    bound.dual_step = Reals{};
}

// One division serves two bounds.
INLINE void invert(Bound& a, Bound& b, Measures& measures) {
    const Reals first = a.product();
    const Reals second = b.product();
    const Flags real = first > 0;
    const Reals both = only(real, 1 / where(real, first * second, each(1)));
    a.inverse = both * second;
    b.inverse = both * first;
    measures.gap += first + second;
}

// Mehrotra's target: the barrier, less the product of the predictor's steps.
INLINE void aim(Bound& bound, Target target) {
    bound.dual_step =
        target.barrier * bound.inverse - target.trust * bound.slack_step * bound.dual_step;
}

INLINE void take(Bound& bound, Reals slack_step, Ratios& ratios) {
    bound.slack_step = slack_step * bound.dual * bound.inverse;
    bound.dual_step = only(bound.inverse > 0, bound.dual_step - 1 - bound.slack_step);
    ratios.primal = lesser(ratios.primal, bound.slack_step);
    ratios.dual = lesser(ratios.dual, bound.dual_step);
    const Reals change = bound.product() * bound.slack_step;
    ratios.first += change;
    ratios.second += change * bound.dual_step;
}

INLINE void centre(Bound& bound, Flags real, Reals slack, double barrier) {
    bound.slack = only(real, slack);
    bound.dual = only(real, barrier / where(real, slack, each(1)));
    bound.slack_step = bound.dual_step = Reals{};
}

// Its width is in `upper.slack`. On the central path,
// barrier / value − barrier / (width − value) = its cost less its price. Returns which lanes are
// real.
INLINE Flags centre(Segment& g, Reals price, double barrier) {
    const Reals width = g.upper.slack;
    const Reals dearness = (g.cost + 0.5 * g.curvature * width - price) * width / (2 * barrier);
    Reals root = 1 + dearness * dearness;
    for (int lane = 0; lane < WIDTH; ++lane) root[lane] = square_root(root[lane]);
    const Reals near = width / (1 + magnitude(dearness) + root);
    centre(g.lower, width > 0, where(dearness > 0, near, width - near), barrier);
    centre(g.upper, width > 0, where(dearness > 0, width - near, near), barrier);
    return width > 0;
}

// Take the last step, and find the segment's give. Returns its cost.
INLINE Reals move(Segment& g, Reals price, Steps steps, Measures& measures) {
    move(g.lower, steps);
    move(g.upper, steps);
    invert(g.lower, g.upper, measures);
    const Flags real = g.lower.inverse > 0;
    const Reals stiffness = g.curvature + g.lower.weight() + g.upper.weight();
    g.give = only(real, 1 / where(real, stiffness, each(1)));
    const Reals value = g.lower.slack;
    const Reals marginal = g.cost + g.curvature * value;
    const Reals earning = price - marginal;
    measures.duality_gap += greater(earning * g.upper.slack, -earning * value);
    return value * 0.5 * (g.cost + marginal);
}

INLINE void pull(Segment& g, Reals price) {
    const Reals barriers = g.lower.dual * g.lower.dual_step - g.upper.dual * g.upper.dual_step;
    g.pull = price - g.cost - g.curvature * g.lower.slack + barriers;
}
