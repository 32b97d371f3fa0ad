from typing import Any

import click

from .common import json_option, say, say_json

FAULT = 3
VERDICTS = {True: "passed", False: "FAILED", None: "not run"}


@click.command()
@click.option(
    "--compile-cuda",
    "architectures",
    multiple=True,
    metavar="sm_80",
    help="Only build every kernel for such a GPU, which need not be here. It may be repeated.",
)
@click.option("--no-timing", is_flag=True, help="Leave out the few seconds' timing.")
@json_option
def doctor(architectures: tuple[str, ...], no_timing: bool, as_json: bool) -> int:
    """Show the compiler, threads and devices, check each kernel, and time each method.

    It builds every kernel, and so also fills a cache. Exit status 3 means that one failed its check.
    """
    from ..engine import doctor as findings

    if architectures:
        builds = findings.cuda_builds(architectures)
        say_json({"builds": builds}) if as_json else _show_builds(builds)
        return 0
    report: dict[str, Any] = {"machine": findings.machine(), "self_checks": findings.self_checks()}
    report["paths"] = findings.paths(timed=not no_timing)
    say_json(report) if as_json else _show(**report)
    return FAULT * any(row["passed"] is False for row in report["self_checks"])


def _show_builds(builds: list[dict[str, Any]]) -> None:
    from ..report.terminal import table

    header = ["GPU", "Kernel", "Registers", "Spills (B)", "Stack (B)", "Fixed shared memory (B)"]
    say(table(header, [[str(cell) for cell in row.values()] for row in builds], left=2))
    say("\nA launch adds up to 160 B of shared memory for each thread, by the size of the problem.")


def _show(machine: dict[str, Any], self_checks: list[dict[str, Any]], paths: list[dict[str, Any]]) -> None:
    from ..report.terminal import table

    for name, value in machine.items():
        say(f"{name:<10} {value}")
    devices = list(dict.fromkeys(row["device"] for row in self_checks))
    verdicts: dict[str, list[str]] = {}
    for row in self_checks:
        verdicts.setdefault(row["kernel"], []).append(VERDICTS[row["passed"]])
    say(
        "\n"
        + table(["Self-check", *devices], [[kernel, *cells] for kernel, cells in verdicts.items()], left=1)
    )
    for trouble in dict.fromkeys(row["trouble"] for row in self_checks if row["trouble"]):
        say(f"  {trouble}")

    timed = [device for device in devices if any(device in row["runs_a_second"] for row in paths)]
    rows = []
    for row in paths:
        paces = (row["runs_a_second"].get(device) for device in timed)
        path = f"{row['mode']} on {', '.join(row['devices'])}"
        rows.append([row["method"], path, *("" if pace is None else f"{pace:,.1f}" for pace in paces)])
    say(
        "\n"
        + table(["On ten units", "Path by default", *(f"Runs/s, {name}" for name in timed)], rows, left=2)
    )
