"""Every benchmark in turn. Arguments, such as `--data DIR` or `--device cuda`, go to each of them."""

import subprocess
import sys
from pathlib import Path

NAMES = (
    "bench_race",
    "bench_baselines",
    "bench_scaling",
    "paper_table",
    "bench_hpso",
    "bench_quality",
    "bench_search",
    "bench_scenarios",
    "bench_ramps",
    "bench_storage",
    "bench_two_stage",
    "bench_network",
    "bench_limits",
    "bench_compilers",
    "bench_gpu_counts",
)

if __name__ == "__main__":
    failed = []
    for name in NAMES:
        print(f"\n## {name}\n", flush=True)
        if subprocess.run([sys.executable, Path(__file__).with_name(f"{name}.py"), *sys.argv[1:]]).returncode:
            failed.append(name)
    sys.exit(f"did not finish: {', '.join(failed)}" if failed else 0)
