"""A program written against a release keeps working."""

import json

import pytest
from helpers import SAMPLES
from interface import interface

WIDER_DEFAULTS = {("Guided", "polish"): "'auto'"}  # the released default can still be asked for

# One argument now takes both words, as TABLE may be left out. The tests of the command give the two.
JOINED = ("uc-torch mapping table at 0", "uc-torch mapping out at 1")


@pytest.fixture(scope="module")
def present():
    return interface()


@pytest.fixture(params=["0.1", "0.2"])
def released(request):
    stored = json.loads((SAMPLES / f"interface-{request.param}.json").read_text())
    return {name: old for name, old in stored.items() if name not in JOINED}


def test_every_name_and_flag_is_still_there(released, present):
    assert len(released) > 250
    assert released.keys() - present.keys() == set()
    assert {name: present[name] for name, old in released.items() if isinstance(old, str)} == {
        name: old for name, old in released.items() if isinstance(old, str)
    }


def test_every_call_still_means_the_same(released, present):
    for name, old in released.items():
        if not isinstance(old, list):
            continue
        new = {
            argument: (position, kind, default)
            for position, (argument, kind, default) in enumerate(present[name])
        }
        for position, (argument, kind, default) in enumerate(old):
            assert argument in new, f"{name} has lost {argument}"
            now = new.pop(argument)
            assert kind == "KEYWORD_ONLY" or now[:2] == (position, kind), f"{name} has moved {argument}"
            default = WIDER_DEFAULTS.get((name, argument), default)
            assert default in ("required", now[2]), f"{name} has another default for {argument}"
        assert [argument for argument, now in new.items() if now[2] == "required"] == []
