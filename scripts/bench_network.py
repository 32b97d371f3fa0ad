"""Line limits and N-1 security: the MATPOWER cases, HiGHS with lazy rows, a batch, and PyPSA's networks."""

import logging
import tarfile
import tempfile
import warnings
from pathlib import Path

from common import (
    arguments,
    checked_cost,
    in_fresh_process,
    one_thread,
    peak_gigabytes,
    public,
    run_parts,
    show,
    timed,
    warm_up,
)
from fleets import PUBLISHED_ON_GRIDS

import uc_torch as uc

EXACTLY = {"solver_options": {"mip_rel_gap": 0, "output_flag": False}}


def quiet():
    warnings.simplefilter("ignore")
    for name in ("uc_torch", "pypsa", "linopy"):
        logging.getLogger(name).setLevel(logging.ERROR)


def path_of(options, case):
    return public(options, f"ucjl/matpower/{case}_2017-02-01.json.gz")


def one_case(options, case):
    """The time includes that of the shift factors."""
    quiet()
    warm_up(options.device)
    result, seconds = timed(uc.solve, uc.load(path_of(options, case)), device=options.device)
    best, checking = timed(result.best)
    above = checked_cost(best) / PUBLISHED_ON_GRIDS[case] - 1
    cells = [f"{seconds:.1f}", f"{above:+.3%}", f"{result.gap.item():.3%}", f"{checking:.1f}"]
    return [case, len(best.problem.units), *cells, f"{peak_gigabytes():.2f}"]


def cases(options):
    rows = [in_fresh_process(one_case, options, case) for case in PUBLISHED_ON_GRIDS]
    show(["Case", "Units", "Seconds", "Above the published", "Gap", "Prices and check, s", "Peak GB"], rows)


@one_thread()
def race(options):
    """HiGHS need prove nothing: it is stopped at a multiple of our time, and must be within 0.1% by then."""
    rows = []
    for case in ("case1354pegase", "case1888rte"):
        target = 1.001 * PUBLISHED_ON_GRIDS[case]
        result, seconds = timed(uc.solve, uc.load(path_of(options, case)), device=options.device)
        assert result.feasible.item() and result.cost.item() <= target
        for times in options.times:
            peer = uc.solve(uc.load(path_of(options, case)), "milp", gap=0.002, time_limit=times * seconds)
            above = f"{peer.cost.item() / target * 1.001 - 1:+.3%}"
            rows.append([case, f"{seconds:.2f}", f"{times}x", f"{peer.seconds:.0f}", above])
            if peer.feasible.item() and peer.cost.item() <= target:
                break
    show(
        ["Within 0.1%", "Our seconds", "HiGHS is given", "Its seconds", "Its cost above the published"], rows
    )


def many_loads(options):
    quiet()
    warm_up(options.device)

    def scenarios():
        return uc.sample_scenarios(uc.load(path_of(options, "case1354pegase")), 64, seed=options.seed)

    lone = [timed(uc.solve, scenarios().scenario(index), device=options.device) for index in range(0, 64, 8)]
    result, seconds = timed(uc.solve, scenarios(), device=options.device)
    peak = peak_gigabytes()
    accepted = sum(result._schedule(index, 0, None).feasible for index in range(64))
    apart = max(
        abs(own.cost.item() / cost.item() - 1) for (own, _), cost in zip(lone, result.cost[::8], strict=True)
    )
    cells = [f"{seconds / 64:.2f}", f"{sum(own for _, own in lone) / len(lone):.2f}", accepted]
    return [*cells, f"{result.gap.max():.3%}", f"{apart:.1e}", f"{peak:.2f}"]


def batch(options):
    header = ["Seconds each, of 64", "Alone, mean of 8", "Accepted", "Worst gap", "Costs apart", "Peak GB"]
    show(header, [in_fresh_process(many_loads, options)])


@one_thread()
def scigrid(options):
    folder = public(options, "pypsa")
    import pypsa

    pypsa.options.general.allow_network_requests = False
    with tempfile.TemporaryDirectory() as unpacked:
        if not (folder / "scigrid-de").is_dir():
            with tarfile.open(public(options, "pypsa/scigrid-de.tar.gz")) as tar:
                tar.extractall(unpacked, filter="data")
            folder = Path(unpacked)
        network = pypsa.Network(folder / "scigrid-de")
    problem = uc.load(network)
    seconds = timed(network.optimize, **EXACTLY)[1]
    rows = [["PyPSA", f"{seconds:.1f}", f"{network.objective:,.2f}", ""]]
    for method in ("guided", "milp"):
        result, seconds = timed(uc.solve, problem, method, device=options.device)
        best = result.best()
        assert best.feasible
        rows.append(
            [method, f"{seconds:.1f}", f"{best.cost:,.2f}", f"{best.cost / network.objective - 1:.1e}"]
        )
    show(["scigrid-de", "Seconds", "Cost", "Above PyPSA"], rows)


if __name__ == "__main__":
    quiet()
    parts = (cases, race, batch, scigrid)
    run_parts(arguments(__doc__, parts, seed=0, times=[30, 100]), parts)
