"""What five jobs would ask of a GPU, counted on the tests' stand-in. It needs no GPU, and gives no time."""

import sys
from pathlib import Path

from common import NoData, arguments, public, show

import uc_torch as uc

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
from stand_in import two_gpus  # noqa: E402
from stand_in.counting import counted  # noqa: E402


def jobs(options, share):
    def many(problem, count, **options):
        return uc.sample_scenarios(uc.load(problem), max(1, int(share * count)), **options)

    return {
        "10,000 HPSO runs": lambda: (uc.load("ting2003"), uc.HPSO(iterations=100), int(share * 10_000)),
        "1,024 scenarios of kazarlis10": lambda: (many("kazarlis10", 1024, demand_error=0.003), uc.Guided()),
        "64 runs of kazarlis100": lambda: (uc.load("kazarlis100"), uc.Guided(), int(share * 64)),
        "256 scenarios of rts_gmlc": lambda: (
            many(public(options, "pglib/rts_gmlc/2020-07-06.json"), 256),
            uc.Guided(),
        ),
        "One ferc case": lambda: (uc.load(public(options, "pglib/ferc/2015-01-01_lw.json")), uc.Guided()),
    }


if __name__ == "__main__":
    options = arguments(__doc__, share=1.0, only="")
    wholes = []
    phases = []
    for name, job in jobs(options, options.share).items():
        if options.only not in name:
            continue
        try:
            work = job()
        except NoData as lack:
            print(f"Skipped '{name}': {lack}.")
            continue
        with two_gpus() as driver:
            counts = counted(driver, *work)
        whole = sum(counts.phases.values(), type(counts.threads)())
        for phase, own in counts.phases.items():
            iterations = own["iterations"] or 1
            launches = [
                f"{own[key] / iterations:,.1f}" for key in ("kernel_launches", "launches", "torch launches")
            ]
            phases.append([name, phase, own["iterations"], *launches, f"{own['bytes'] / 1e9:,.2f}"])
        wholes.append(
            [
                name,
                f"{whole['launches'] / whole['iterations']:.1f}",
                f"{whole['torch launches'] / whole['iterations']:,.0f}",
                f"{whole['bytes'] / 1e9:,.1f}",
                f"{whole['torch bytes'] / whole['bytes']:,.0f}x",
                f"{whole['torch bytes'] / (whole['bytes'] + whole['scratch']):,.0f}x",
                counts.waits,
                ", ".join(f"{kernel} {threads:,}" for kernel, threads in counts.threads.items()),
            ]
        )
    show(
        [
            "Whole solve",
            "Launches an iteration",
            "In torch",
            "GB",
            "Fewer than torch",
            "With scratch",
            "Waits",
            "Threads",
        ],
        wholes,
    )
    show(
        ["Job", "Phase", "Iterations", "Kernels an iteration", "With torch's launches", "In torch", "GB"],
        phases,
    )
