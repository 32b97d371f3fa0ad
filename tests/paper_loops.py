"""One HPSO iteration, transcribed from the paper loop by loop, in float64."""

import math

import numpy as np

from uc_torch.compiled.random import fold, uniform, uniform_pair
from uc_torch.kernels.hpso import definition as streams


class PaperIteration:
    def __init__(self, problem, settings, key, t):
        self.problem, self.settings, self.t, self.key = problem, settings, t, fold(key, t)
        self.shape = (settings.particles, problem.periods, len(problem.units))

    def draws(self, stream):
        return [r.double().numpy() for r in uniform_pair(fold(self.key, stream), self.shape)]

    def fitness(self, power, on):
        cost = penalty = 0.0
        for i, unit in enumerate(self.problem.units):
            rest = 0 if unit.initially_on else unit.initial_periods
            for h in range(self.problem.periods):
                if on[h, i]:
                    cost += unit.cost(power[h, i]) + (unit.start_cost(rest) if rest else 0)
                rest = 0 if on[h, i] else rest + 1
        for h, (demand, reserve) in enumerate(
            zip(self.problem.demand[0], self.problem.reserve[0], strict=True)
        ):
            capacity = sum(unit.p_max for unit, bit in zip(self.problem.units, on[h], strict=True) if bit)
            penalty += max(demand - power[h] @ on[h], 0) ** 2 + max(demand + reserve - capacity, 0) ** 2
        return cost + (100 + math.log(self.t + 1)) / 2 * penalty

    def force(self, on):
        for i, unit in enumerate(self.problem.units):
            state, age = unit.initially_on, unit.initial_periods
            for h in range(self.problem.periods):
                if age < (unit.min_up if state else unit.min_down):
                    on[h, i] = state
                state, age = on[h, i], age + 1 if on[h, i] == state else 1

    def limit_and_repair(self, p, power, on, redraw, stream):
        units = self.problem.units
        laps = [uniform(fold(fold(self.key, stream), lap), self.shape)[p].numpy() for lap in range(10)]
        for h, demand in enumerate(self.problem.demand[0]):
            for i, unit in enumerate(units):
                if self.settings.case == 4:
                    power[h, i] = min(max(power[h, i], unit.p_min), unit.p_max)
                elif not unit.p_min <= power[h, i] <= unit.p_max:
                    power[h, i] = unit.p_min + redraw[h, i] * (unit.p_max - unit.p_min)
            for visit in range(1, 10 * len(units) + 1):
                if power[h] @ on[h] >= demand * streams.DEMAND_PADDING:
                    break
                i = visit % len(units)
                if on[h, i]:
                    power[h, i] += laps[(visit - 1) // len(units)][h, i] * (units[i].p_max - power[h, i])
                on[h, i] = 1
        if self.settings.force_all:
            self.force(on)

    def run(self, power, on, velocity, bit_velocity, best_power, best_on, leader):
        """Updates the [P,T,N] arrays in place, and returns the new leader."""
        s, count = self.settings, self.settings.particles
        w = 0.9 - 0.5 * self.t / (s.iterations - 1) if s.case == 3 else 0.5
        r1, r2 = self.draws(streams.OUTPUT_PULLS)
        b1, b2 = self.draws(streams.BIT_PULLS)
        sample, redraw = self.draws(streams.SAMPLES)
        for at in np.ndindex(self.shape):
            lead, unit = (leader, *at[1:]), self.problem.units[at[2]]
            v = (
                w * velocity[at]
                + 2 * r1[at] * (best_power[lead] - power[at])
                + 2 * r2[at] * (best_power[at] - power[at])
            )
            velocity[at] = min(max(v, unit.p_min - unit.p_max), unit.p_max - unit.p_min)
            v = (w if s.bit_inertia is None else s.bit_inertia) * bit_velocity[at]
            v += 2 * b1[at] * (best_on[lead] - on[at]) + 2 * b2[at] * (best_on[at] - on[at])
            bit_velocity[at] = min(max(v, -4), 4)
            power[at] += velocity[at]
            on[at] = sample[at] < 1 / (1 + math.exp(-bit_velocity[at]))
        for p in range(count):
            self.limit_and_repair(p, power[p], on[p], redraw[p], streams.REPAIR)
        if s.case == 2:
            self.mutate(power, on)
        for p in range(count):
            if self.fitness(power[p], on[p]) < self.fitness(best_power[p], best_on[p]):
                best_power[p], best_on[p] = power[p], on[p]
        leader = min(range(count), key=lambda p: self.fitness(best_power[p], best_on[p]))
        self.force(best_on[leader])
        return leader

    def mutate(self, power, on):
        count, before = self.settings.particles, power.copy()
        first, second = uniform_pair(fold(self.key, streams.PARTNERS), (count,))
        scale, redraw = self.draws(streams.MUTATION)
        for p in range(count):
            others = [(p + step) % count for step in range(1, count)]
            a = others.pop(int(first[p] * len(others)))
            b = others.pop(int(second[p] * len(others)))
            trial, bits = before[p] + scale[p] * (before[a] - before[b]), on[p].copy()
            self.limit_and_repair(p, trial, bits, redraw[p], streams.MUTANT_REPAIR)
            if self.fitness(trial, bits) < self.fitness(power[p], on[p]):
                power[p], on[p] = trial, bits
