"""The baselines and the guided swarm in one study, with an equal budget of fitness evaluations."""

import tempfile

from common import arguments, public, run_parts, show

import uc_torch as uc

METHODS = ["guided", "lagrangian", "priority-list", "bpso", "ga", "de"]


def compared(options, problem, runs):
    spec = {"problems": [problem], "methods": METHODS, "runs": runs, "device": options.device}
    spec |= {"budget": {"evaluations": options.evaluations}, "schedules": "none", "history": False}
    with tempfile.TemporaryDirectory() as folder:
        summary = uc.run_study(spec, folder).summary()
    best = summary.best.min()
    rows = [
        [
            row.method,
            f"{row.feasible:.0%}",
            f"{row.median / best - 1:.3%}",
            f"{row.evaluations:,.0f}",
            f"{row.seconds:.2f}",
        ]
        for row in summary.itertuples()
    ]
    show(
        [
            f"{problem.name}, {runs} runs",
            "Feasible",
            f"Median above {best:,.2f}",
            "Evaluations",
            "Seconds a run",
        ],
        rows,
    )


def textbook(options):
    for name in ("kazarlis10", "kazarlis100"):
        compared(options, uc.load(name), 30 if name == "kazarlis10" else 10)


def real(options):
    compared(options, uc.load(public(options, "pglib/rts_gmlc/2020-07-06.json")), 2)


if __name__ == "__main__":
    parts = (textbook, real)
    run_parts(arguments(__doc__, parts, evaluations=10_000), parts)
