"""Two peers for whole-horizon HPSO: a scalar native loop, and a general tensor swarm library."""

import numba
import numpy as np
import torch


def unit_table(problem):
    """Columns: Pmin, Pmax, three cost terms, hot and cold start, cold lag, minimum times, signed state."""
    return np.array(
        [
            (
                *(u.p_min, u.p_max, u.cost.constant, u.cost.linear, u.cost.quadratic),
                *(u.startup[0][1], u.startup[-1][1], u.startup[-1][0], u.min_up, u.min_down),
                u.initial_periods if u.initially_on else -u.initial_periods,
            )
            for u in problem.units
        ],
        np.float32,
    )


@numba.njit(inline="always")
def _draw(state):
    """xorshift64*, which is much faster than Numba's own generator."""
    state ^= state >> np.uint64(12)
    state ^= state << np.uint64(25)
    state ^= state >> np.uint64(27)
    return state, np.float32((state * np.uint64(0x2545F4914F6CDD1D)) >> np.uint64(40)) * np.float32(2**-24)


@numba.njit(fastmath=True)
def _score(units, demand, needed, power, on, force):
    cost = miss = 0.0
    for i in range(len(units)):
        u = units[i]
        state, age = u[10] > 0, abs(u[10])
        for t in range(len(demand)):
            if force and age < (u[8] if state else u[9]):
                on[t, i] = state
            now = on[t, i] > 0
            if now:
                cost += u[2] + power[t, i] * (u[3] + u[4] * power[t, i])
                cost += 0 if state else u[6] if age >= u[7] else u[5]
            state, age = now, age + 1 if now == state else 1
    for t in range(len(demand)):
        output = capacity = 0.0
        for i in range(len(units)):
            output, capacity = output + on[t, i] * power[t, i], capacity + on[t, i] * units[i, 1]
        miss += max(demand[t] - output, 0) ** 2 + max(needed[t] - capacity, 0) ** 2
    return cost, miss


@numba.njit(fastmath=True)
def _run(units, demand, needed, iterations, seed):
    particles, periods, count = 20, len(demand), len(units)
    x, on = (
        np.empty((particles, periods, count), np.float32),
        np.empty((particles, periods, count), np.float32),
    )
    state, scores = np.uint64(seed + 1) * np.uint64(0x9E3779B97F4A7C15), np.empty((particles, 2))
    for p, t, i in np.ndindex(x.shape):
        state, place = _draw(state)
        state, coin = _draw(state)
        x[p, t, i], on[p, t, i] = units[i, 0] + place * (units[i, 1] - units[i, 0]), coin < 0.5
    v, w, best_x, best_on, leader = np.zeros_like(x), np.zeros_like(x), x.copy(), on.copy(), 0
    for p in range(particles):
        scores[p] = _score(units, demand, needed, x[p], on[p], False)
    half, two, four = np.float32(0.5), np.float32(2), np.float32(4)
    for iteration in range(iterations):
        weight = (100 + np.log(iteration + 1)) / 2
        lead_x, lead_on = best_x[leader].copy(), best_on[leader].copy()
        for p in range(particles):
            for t in range(periods):
                short = demand[t]
                for i in range(count):
                    low, high, here, bit = units[i, 0], units[i, 1], x[p, t, i], on[p, t, i]
                    state, r1 = _draw(state)
                    state, r2 = _draw(state)
                    speed = half * v[p, t, i] + two * (
                        r1 * (lead_x[t, i] - here) + r2 * (best_x[p, t, i] - here)
                    )
                    v[p, t, i] = min(max(speed, low - high), high - low)
                    state, r1 = _draw(state)
                    state, r2 = _draw(state)
                    speed = half * w[p, t, i] + two * (
                        r1 * (lead_on[t, i] - bit) + r2 * (best_on[p, t, i] - bit)
                    )
                    w[p, t, i] = min(max(speed, -four), four)
                    state, r1 = _draw(state)
                    state, r2 = _draw(state)
                    here += v[p, t, i]
                    x[p, t, i] = here if low <= here <= high else low + r1 * (high - low)
                    on[p, t, i] = r2 * (1 + np.exp(-w[p, t, i])) < 1
                    short -= on[p, t, i] * x[p, t, i]
                for visit in range(1, 10 * count + 1):
                    if short <= 0:
                        break
                    i = visit % count
                    state, r1 = _draw(state)
                    rise = on[p, t, i] * r1 * (units[i, 1] - x[p, t, i])
                    short -= rise + (1 - on[p, t, i]) * x[p, t, i]
                    x[p, t, i], on[p, t, i] = x[p, t, i] + rise, 1
            cost, miss = _score(units, demand, needed, x[p], on[p], False)
            if cost + weight * miss < scores[p, 0] + weight * scores[p, 1]:
                best_x[p], best_on[p], scores[p] = x[p], on[p], (cost, miss)
        leader = np.argmin(scores[:, 0] + weight * scores[:, 1])
        scores[leader] = _score(units, demand, needed, best_x[leader], best_on[leader], True)
    return scores[leader, 0]


@numba.njit(parallel=True)
def _runs(units, demand, needed, iterations, runs):
    costs = np.empty(runs)
    for run in numba.prange(runs):
        costs[run] = _run(units, demand, needed, iterations, run)
    return costs


def numba_runs(problem, iterations, runs):
    """The same algorithm, one run to a thread."""
    demand, needed = problem.demand[0], problem.demand[0] + problem.reserve[0]
    return _runs(unit_table(problem), demand.astype(np.float32), needed.astype(np.float32), iterations, runs)


def evotorch_runs(problem, iterations, runs, device="cpu"):
    """EvoTorch's batched cross-entropy search on HPSO's fitness, with as many evaluations.

    It has no particle swarm with a batch axis. This does less a step than HPSO: no repair, no pbest.
    """
    from evotorch.algorithms.functional import cem, cem_ask, cem_tell

    low, high, constant, linear, quadratic, hot, cold, lag, _, _, status = torch.tensor(
        unit_table(problem).T, device=device
    )
    demand, reserve = (
        torch.tensor(x[0], dtype=torch.float32, device=device) for x in (problem.demand, problem.reserve)
    )
    hour, before = (
        torch.arange(problem.periods, device=device)[:, None],
        torch.where(status > 0, -1, status - 1),
    )

    def scored(genes):
        share, bit = genes.unflatten(-1, (2, problem.periods, -1)).unbind(-3)
        power, on = low + share.clamp(0, 1) * (high - low), bit > 0.5
        last_on = torch.where(on, hour, before).cummax(-2).values
        rest = hour - 1 - torch.cat([before.expand_as(last_on[..., :1, :]), last_on[..., :-1, :]], -2)
        cost = on * (
            constant + power * (linear + quadratic * power) + (rest > 0) * torch.where(rest >= lag, cold, hot)
        )
        miss = (demand - (power * on).sum(-1)).relu() ** 2 + (
            demand + reserve - (high * on).sum(-1)
        ).relu() ** 2
        return cost.sum((-1, -2)), miss.sum(-1)

    centre = torch.full((runs, 2 * problem.periods * len(low)), 0.5, device=device)
    state = cem(
        center_init=centre, stdev_init=0.3, parenthood_ratio=0.5, objective_sense="min", stdev_max_change=0.02
    )
    for iteration in range(iterations):
        genes = cem_ask(state, popsize=20)
        cost, miss = scored(genes)
        state = cem_tell(state, genes, cost + (100 + np.log(iteration + 1)) / 2 * miss)
    return cost.amin(-1).cpu().numpy()
