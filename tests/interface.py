"""The public interface, as plain data. Run it in a release's checkout to pin that release."""

import inspect
import json

import uc_torch as uc
from uc_torch.cli import commands

BATCH = (
    *("problem", "shape", "device", "start", "clock"),
    *("uniform", "force_minimum_times", "repair", "evaluate", "count_evaluations"),
)


def arguments(function):
    """Each as [name, kind, default]."""
    return [
        [p.name, p.kind.name, "required" if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def members(kind):
    names = {*dir(kind), *getattr(kind, "__dataclass_fields__", ())} - {*dir(tuple), *dir(Exception)}
    public = BATCH if kind is uc.Batch else sorted(name for name in names if not name.startswith("_"))
    found = {name: getattr(kind, name, None) for name in public if name in names}
    return {name: arguments(member) if inspect.isfunction(member) else None for name, member in found.items()}


def interface():
    found = {}
    for name in uc.__all__:
        item = getattr(uc, name)
        is_error = inspect.isclass(item) and issubclass(item, Exception)
        found[name] = None if is_error or item is uc.Batch else arguments(item)
        if is_error:
            found |= {f"{name} is {base.__name__}": None for base in item.__mro__}
        elif inspect.isclass(item):
            found |= {f"{name}.{member}": value for member, value in members(item).items()}

    problem = uc.Problem([uc.Unit("A", 0, 9, uc.Quadratic())], [5])
    schedule = uc.Schedule(problem, [[0]], [[0]])
    returned = {
        "evaluate()": uc.evaluate(problem, [[1]]),
        "stress_test()": uc.stress_test(problem, [[1]]),
        "Schedule()": schedule,
        "a period": schedule.periods[0],
        "a violation": schedule.violations[0],
    }
    for name, value in returned.items():
        fields = enumerate(value._fields) if isinstance(value, tuple) else ((None, key) for key in dir(value))
        found |= {
            f"{name}.{key}" + f" at {at}" * (at is not None): None for at, key in fields if key[0] != "_"
        }
    found |= {f"to_dict()[{key}]": None for key in schedule.to_dict()}
    for name, command in commands.commands.items():
        for position, option in enumerate(command.params):
            is_flag = option.opts[0].startswith("-")
            details = {
                key: option.to_info_dict().get(key) for key in ("type", "default", "required", "is_flag")
            }
            found[f"uc-torch {name} {option.opts[0]}" + f" at {position}" * (not is_flag)] = repr(details)
    return found


if __name__ == "__main__":
    print("{\n" + ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in interface().items()) + "\n}")
