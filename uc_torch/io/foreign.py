"""Formats that are not read: each is named, with a way forward."""

import re
from typing import Any

from ..model.errors import InputError

TABLES = "tables of units and demand (uc-torch template fleet.xlsx)"
EGRET = (
    "it is Egret's {}, which is not read; if it came from pglib-uc, give that original JSON, "
    f"and otherwise put its generators and loads in {TABLES}"
)
MATPOWER = (
    "it is a MATPOWER case, which is not read, as it has no load over time and no rules of commitment; "
    "UnitCommitment.jl publishes many of these cases with both, and its JSON is read. Or put mpc.gen and "
    f"mpc.gencost in {TABLES}, and save mpc.branch and mpc.bus with their headings for --lines and --buses"
)
OR_LIBRARY = (
    "it is an OR-Library instance, which is not read; UnitCommitment.jl publishes them as JSON "
    f"under or-lib, and that is read. Or put its ThermalSection and Loads in {TABLES}"
)
_SIGNS = (
    (
        rb"(?m)^[ \t]*(function\s+(mpc|\[baseMVA)|mpc\.(bus|gen|baseMVA)\s*=)|\AMATLAB [0-9.]+ MAT-file",
        MATPOWER,
    ),
    (rb"(?m)^[ \t]*(HorizonLen|NumThermal)\s+[0-9]", OR_LIBRARY),
    (
        rb"(?m)^[ \t]*(set ThermalGenerators|param NumTimePeriods)\b",
        EGRET.format("or Prescient's .dat format"),
    ),
)


def refuse_foreign_text(content: bytes) -> None:
    for sign, message in _SIGNS:
        if re.search(sign, content[: 2**16].translate(None, b"\0\xef\xbb\xbf\xfe\xff")):
            raise InputError(message)


def refuse_foreign_document(document: Any) -> None:
    if "thermal_generators" in document:
        return
    if {"elements", "system"} <= document.keys():
        raise InputError(EGRET.format("JSON"))
    if {"baseMVA", "gen"} <= document.keys() or "mpc" in document:
        raise InputError(MATPOWER)
