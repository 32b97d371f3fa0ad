import json

import pytest
from helpers import command


def test_it_tells_what_is_there_checks_and_times():
    done = command("doctor")
    lines = [" ".join(line.split()) for line in done.stdout.splitlines()]
    assert done.returncode == 0
    assert any(line.startswith("compiler") and "none" not in line for line in lines)
    assert sum(" passed" in line for line in lines) == 7
    ramps = next(line for line in lines if line.startswith("guided, with ramps native on"))
    assert float(ramps.split()[-1].replace(",", "")) > 0


@pytest.mark.slow
def test_without_a_compiler_it_names_the_cure(tmp_path):
    done = command(
        "doctor", "--json", CXX="no-such-compiler", UC_TORCH_CACHE=str(tmp_path), CUDA_VISIBLE_DEVICES=""
    )
    report = json.loads(done.stdout)
    assert done.returncode == 0 and "install g++" in report["machine"]["compiler"]
    assert {row["passed"] for row in report["self_checks"]} == {None}
    assert [row["mode"] for row in report["paths"]] == ["eager"] * 3 + ["HiGHS"]
