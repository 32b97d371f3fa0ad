import pytest
import torch

from uc_torch.kernels.schema import Kernel

KERNEL = Kernel("toy", reads={"price": "float64 S? T", "count": "int64"}, writes={"total": "float32 S T 2"})
RIGHT = {"price": torch.zeros(1, 3, dtype=torch.float64), "count": 1, "total": torch.zeros(4, 3, 2)}


def test_the_struct_follows_the_schema():
    members = [
        "int64_t S;",
        "int64_t T;",
        "Array<const double, 2> price;",
        "int64_t count;",
        "Array<float, 3> total;",
    ]
    assert KERNEL.header.splitlines()[3:-1] == members
    assert KERNEL.bind(**RIGHT).sizes == {"S": 4, "T": 3}


@pytest.mark.parametrize(
    ("name", "wrong"),
    [
        ("price", torch.zeros(1, 3)),
        ("price", torch.zeros(3, dtype=torch.float64)),
        ("price", [[0.0] * 3]),
        ("total", torch.zeros(4, 5, 2)),
        ("total", torch.zeros(4, 3, 3)),
        ("total", torch.zeros(2, 3, 4).transpose(0, 2)),
        ("total", torch.zeros(4, 3, 2, device="meta")),
        ("prices", RIGHT["price"]),
    ],
)
def test_a_wrong_argument_is_named_before_any_code_runs(name, wrong):
    with pytest.raises(TypeError, match=f"toy kernel.* {name}"):
        KERNEL.run(**RIGHT | {name: wrong})
