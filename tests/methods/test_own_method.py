"""The example in the docs, run as it stands."""

import re
import sys
import time
import types
from dataclasses import dataclass, replace

import pytest
import torch
from helpers import ROOT, command, unit

import uc_torch as uc

SOURCE = re.search(r"```python\n(.*?)```", (ROOT / "docs/extending.md").read_text(), re.S)[1]


@pytest.fixture(scope="module")
def climber():
    module = sys.modules["climber"] = types.ModuleType("climber")
    exec(SOURCE, vars(module))
    return module.HillClimber


def test_it_is_batched_checked_and_repeatable(climber, device):
    problem = uc.load("kazarlis10")
    result = uc.solve(problem, climber(iterations=60), runs=4, history=True, device=device)
    assert len(SOURCE.splitlines()) <= 35
    assert result.feasible.all()
    assert (result.history[..., -1] < result.history[..., 0]).all()
    assert result.best().cost == pytest.approx(result.cost.min().item())
    assert result.cost[0, 3] == uc.solve(problem, climber(iterations=60), first_run=3, device=device).cost


@pytest.mark.slow
def test_it_compiles_once_for_any_number_of_runs(climber, device):
    problem, method = uc.generate(3, periods=2), climber(iterations=4)
    first = uc.solve(problem, method, runs=5, compile=True, device=device)
    with torch.compiler.set_stance("fail_on_recompile"):
        second = uc.solve(problem, method, runs=7, compile=True, device=device)
    assert first.compile_mode == "inductor"
    assert torch.equal(first.cost, second.cost[:, :5])
    assert torch.equal(first.commitment, uc.solve(problem, method, runs=5, device=device).commitment)


def test_the_command_takes_it_by_import_path(tmp_path):
    (tmp_path / "climber.py").write_text(SOURCE)
    done = command(
        "solve", "kazarlis10", "--method", "climber:HillClimber", "--iterations", 5, PYTHONPATH=str(tmp_path)
    )
    assert (done.returncode, "Method HillClimber" in done.stdout) == (0, True)


def test_an_unfinished_method_is_told_what_it_lacks():
    with pytest.raises(uc.InputError, match="has no init"):
        uc.solve(uc.load("kazarlis10"), uc.Method())


@dataclass(frozen=True, kw_only=True)
class AllOn(uc.Method):
    iterations: int = 2

    def init(self, batch):
        return torch.ones(batch.shape, device=batch.device)

    def step(self, batch, state, iteration):
        return state

    def best(self, batch, state):
        return state, state[..., 0, 0]


def answering(**changes):
    return {
        "final_answer": lambda self, batch, on: uc.Answer(on)._replace(
            **{k: f(on) for k, f in changes.items()}
        )
    }


SMALL = uc.Problem([unit()], [50, 50])


@pytest.mark.parametrize(
    ("hooks", "message"),
    [
        ({"best": lambda self, batch, on: (on * torch.nan, on[..., 0, 0])}, "commitment.*holds NaN"),
        ({"best": lambda self, batch, on: (on * 0.99, on[..., 0, 0])}, "commitment.*holds 0.99"),
        ({"best": lambda self, batch, on: (on[0], on[..., 0, 0])}, r"commitment.*\[S,R,T,N\]"),
        ({"best": lambda self, batch, on: (on.cpu().numpy(), on[..., 0, 0])}, "commitment.*torch tensor"),
        ({"best": lambda self, batch, on: (on, on)}, r"objective.*\[S,R\]"),
        ({"best": lambda self, batch, on: (on, on[..., 0, 0] * torch.nan)}, "objective.*NaN"),
        ({"best": lambda self, batch, on: on}, "return a pair"),
        ({"init": lambda self, batch: None}, "init returned None"),
        ({"step": lambda self, batch, on, iteration: None}, "step returned None"),
        (
            {"step": lambda self, batch, on, iteration: batch.evaluate(on / 100)},
            "given to evaluate holds 0.01",
        ),
        ({"step": lambda self, batch, on, iteration: batch.force_minimum_times(on / 2)}, "holds 0.5"),
        ({"step_many": lambda self, batch, on, first, count: (on, on[..., 0, 0])}, "step_many"),
        ({"iteration_count": lambda self, batch: 0}, "iteration_count"),
        ({"final_answer": lambda self, batch, on: on}, "uc_torch.Answer"),
        (answering(power=lambda on: on * torch.inf), "power.*not finite"),
        (answering(power=lambda on: on[0]), "power.*shape"),
        (answering(lower_bound=lambda on: on[:, 0, 0, 0]), "has_bound"),
        (answering(lower_bound=lambda on: 5000 * on[:, 0, 0, 0]) | {"has_bound": True}, "true bound"),
        ({"refuses": ("ramp limit",)}, "did you mean 'ramp limits'"),
        ({"refuses": "renewables"}, "tuple of rule names"),
        ({"supports": ("outages",)}, "'outages', which is no rule"),
    ],
)
def test_each_mistake_is_named(hooks, message):
    with pytest.raises(uc.InputError, match=f"method Faulty: .*{message}"):
        uc.solve(SMALL, type("Faulty", (AllOn,), hooks)())


def test_a_rule_is_refused_until_the_method_states_it():
    derated = SMALL.with_scenarios(available={"A": 60})
    with pytest.raises(uc.InputError, match="cannot honour availability"):
        uc.solve(derated, AllOn())
    assert uc.solve(derated, type("Able", (AllOn,), {"supports": ("availability",)})()).feasible.item()
    with pytest.raises(uc.InputError, match="cannot honour load shedding"):
        uc.solve(replace(SMALL, shedding_cost=9), type("Unable", (AllOn,), {"refuses": ("load shedding",)})())


@pytest.mark.parametrize("fault", ["1 / 0", "raise SystemExit(1)"])
def test_an_exception_in_it_does_not_exit_as_infeasible(tmp_path, fault):
    source = f"import uc_torch as uc\nclass Broken(uc.Method):\n    def init(self, batch):\n        {fault}\n"
    (tmp_path / "broken.py").write_text(source)
    done = command("solve", "kazarlis10", "--method", "broken:Broken", PYTHONPATH=str(tmp_path))
    assert (
        done.returncode == 2 and "method Broken raised" in done.stderr and "broken.py, line 4" in done.stderr
    )


def test_a_slow_first_step_is_not_taken_for_the_pace():
    steps = []

    def step(self, batch, state, iteration):
        time.sleep(1.2 * (not steps))
        steps.append(iteration)
        return state

    uc.solve(SMALL, type("Compiling", (AllOn,), {"step": step})(iterations=5), time_limit=2)
    assert len(steps) == 5


@pytest.mark.parametrize("ramps", [False, True])
@pytest.mark.parametrize(
    "method",
    [uc.Guided(iterations=5, ascent_steps=40), uc.HPSO(iterations=5), uc.HPSOHourly(iterations=3), uc.MILP()],
    ids=repr,
)
def test_the_built_in_methods_run_through_the_public_hooks(method, ramps, device):
    problem = uc.generate(4, periods=3)
    if ramps and method.has_bound:
        problem = replace(problem, units=[replace(u, ramp_down=u.p_max / 2) for u in problem.units])
    objectives = []

    class Wrapper(uc.Method):
        def init(self, batch):
            return method.init(batch)

        def step(self, batch, state, iteration):
            return method.step(batch, state, iteration)

        def best(self, batch, state):
            return method.best(batch, state)

        def iteration_count(self, batch):
            return method.iteration_count(batch)

    class Watched(type(method)):
        def step(self, batch, state, iteration):
            objectives.append(self.best(batch, state)[1])
            return super().step(batch, state, iteration)

    plain = uc.solve(problem, method, runs=2, device=device, compile=False)
    wrapped = uc.solve(problem, Wrapper(), runs=2, device=device)
    watched = uc.solve(
        problem,
        Watched(**{k: v for k, v in vars(method).items() if method.name != "milp"}),
        runs=2,
        device=device,
    )
    torch.testing.assert_close(wrapped.cost, plain.cost)
    torch.testing.assert_close(watched.cost, plain.cost)
    assert objectives and objectives[0].shape == (1, 2)
