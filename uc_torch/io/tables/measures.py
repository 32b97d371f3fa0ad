"""Units of measure in headings, and what turns them into MW, hours and money."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from ...model.errors import InputError
from .vocabulary import LONGEST, fields_of, section, squeezed, words, words_in

HOURS = {
    **dict.fromkeys(("", "h", "hr", "hrs", "hour", "hours"), 1.0),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 1 / 60),
    "days": 24.0,
}
MEGAWATTS = {"": 1.0, "mw": 1.0, "mwe": 1.0, "w": 1e-6, "kw": 1e-3, "gw": 1e3}
MEGAWATT_HOURS = {"": 1.0, "mwh": 1.0, "wh": 1e-6, "kwh": 1e-3, "gwh": 1e3, "twh": 1e6}
SHARES = {"%": 0.01, "pu": 1.0, "fraction": 1.0, "share": 1.0}
MMBTU_IN = {"mmbtu": 1.0, "mbtu": 1.0, "gj": 0.947817, "mwh": 3.412142, "mwhth": 3.412142}
FUEL = "(?:mm?btu|gj|mwhth)"
MONEY = r"(?:(?:us|a|c|nz|r)?(?:[$€£¥₹]|dollars?)|" + "|".join(sorted(words("money"), reverse=True)) + ")"
SWITCH = ("", "-", "0/1", "y/n", "yes/no")

POWER = ("p_max", "p_min", "initial_power", "startup_limit", "shutdown_limit")
RAMPS = ("ramp", "ramp_up", "ramp_down")
TIMES = ("min_up", "min_down", "cold_hours", "initial_status", "initial_hours")
TERMS = {"constant": 0, "linear": 1, "variable_om": 1, "quadratic": 2}  # each with its power of output
# Of the fields of the tables of stores, lines, buses and series.
BY_KIND: dict[str, dict[str, float]] = {
    "text": {"": 1.0},
    "switch": dict.fromkeys(SWITCH, 1.0),
    "number": {"": 1.0, "pu": 1.0},
    "share": {"": 1.0, "-": 1.0} | SHARES,
    "power": MEGAWATTS,
    "rating": MEGAWATTS | SHARES,
    "flow": MEGAWATTS | {"mva": 1.0},
    "energy": MEGAWATT_HOURS,
    "level": MEGAWATT_HOURS | SHARES,
    "time": HOURS,
    "loss": {"": 1.0, "/h": 1.0, "1/h": 1.0, "%": 0.01, "%/h": 0.01, "%/hour": 0.01}
    | dict.fromkeys(("%/d", "%/day"), 0.01 / 24),
    "price": {"": 1.0, "/mwh": 1.0, "/mwh/h": 1.0, "/kwh": 1e3},
    "overflow": {"": 1.0, "/mwh": 1.0, "/mw": 1.0},
    "impedance": dict.fromkeys(("", "pu", "%", "ohm", "ohms", "ω", "s"), 1.0),  # only their ratios matter
    "angle": dict.fromkeys(("", "deg", "degrees", "°", "rad"), 1.0),
}
OF_A_SIZE = ("rating", "level")  # the kinds that may be a share of Pmax, or of a store's Energy


def _spelt_short(text: str) -> str:
    text = unicodedata.normalize("NFKC", text[:LONGEST]).strip()
    text = re.sub(r"(?<=[a-z0-9])(?=(?:kW|MW|GW)h?(?![a-z]))", " ", text).casefold()
    text = re.sub(r"(kilo|mega|giga)watts?([ _-]?hours?)?", lambda m: f"{m[1][0]}w{'h' * bool(m[2])}", text)
    return re.sub(r"(?<![a-z])(percent(age)?|pct|per cent)(?![a-z])", "%", text)


def split_measure(text: str) -> list[tuple[str, str]]:
    """Ways to read a heading as a squeezed name and a unit of measure, the likeliest first."""
    text = _spelt_short(text)
    bracketed = re.fullmatch(r"(.+?)[(\[](.*)[)\]]", text, re.S)
    readings = [(bracketed[1], bracketed[2]) if bracketed else (text, "")]
    gaps = [gap.span() for gap in re.finditer(r"[\s_,/]+|(?=%)|(?<=[a-z])(?=[kmg]wh?$)", text)][:12]
    readings += [(text[:before], text[after:]) for before, after in gaps]
    for first in (0, *(after for _, after in gaps)):  # in front, or in the middle
        for last in (before for before, _ in reversed(gaps) if before > first):
            if re.match(rf"[(\[]?({MONEY}|[kmg]w|%|pu\b)|[(\[]", text[first:last]):
                readings.append((text[:first] + text[last:], text[first:last]))
    # Squeezing a name would lose a per cent sign, and with it the meaning of the numbers.
    return [(squeezed(name), _tidy(measure)) for name, measure in readings if "%" not in name]


def _tidy(measure: str) -> str:
    measure = re.sub(r"[\s_]per[\s_]|^per[\s_]", "/", measure)
    # A name in code leaves the stroke out, as in eur_mwh and mw_min.
    measure = re.sub(f"^({MONEY})_|^([kmg]w|{FUEL})_(?=(min|h|hr|hour|mw2?h)$)", r"\1\2/", measure)
    measure = re.sub(r"^in[ _]|[\s_.^*·()\[\]]", "", measure)
    return re.sub(r"(?<=%)(of)?(pmax|capacity)", "", measure)


@lru_cache(1024)
def factor(field: str, measure: str, table: str = "units") -> tuple[float, bool] | None:
    """The scale, and whether the value is a share of a size such as Pmax. None if the unit is unknown."""
    if table != "units":
        kind = fields_of(table)[field].measure
        size = BY_KIND[kind].get(re.sub(f"^{MONEY}", "", measure))
        return None if size is None else (size, measure in SHARES and kind in OF_A_SIZE)
    if field in POWER or field in RAMPS:
        amount, _, per = measure.partition("/")
        if per and (field in POWER or per not in HOURS):
            return None
        size = MEGAWATTS.get(amount) or (SHARES.get(amount) if field != "p_max" else None)
        return None if size is None else (size / HOURS[per], amount in SHARES)
    if field in TIMES:
        return (HOURS[measure], False) if measure in HOURS else None
    if field in ("heat_rate", "efficiency", "fuel_price", "start_fuel"):
        return _of_fuel(field, measure)
    scale, measure = _in_whole_money(measure)
    if field.endswith("_cost"):
        match = re.fullmatch(f"{MONEY}?(/[mk]w)?(/start|/stop)?", measure)
        return match and (scale * (1e3 if match[1] == "/kw" else 1), bool(match[1]))
    if field in (*TERMS, "a", "b", "c"):
        power = cost_power(measure)
        is_bare = not measure or re.fullmatch(MONEY, measure)
        known = is_bare or (power is not None and power == TERMS.get(field, power))
        return (scale * 1e3 ** (power or 0) if "kw" in measure else scale, False) if known else None
    return (1.0, False) if measure in SWITCH else None


def _in_whole_money(measure: str) -> tuple[float, str]:
    if thousands := re.match(f"k(?={MONEY}|$)", measure):
        return 1e3, "$" if measure == "k" else measure[thousands.end() :]
    if cents := re.match(r"(cents?|ct|c|¢)(?=/kwh)", measure):
        return 0.01, measure[cents.end() :]
    return 1.0, measure


def _of_fuel(field: str, measure: str) -> tuple[float, bool] | None:
    """Fuel stays in the table's own unit."""
    fuel = "|".join(MMBTU_IN)
    if field == "efficiency":
        return (BY_KIND["share"][measure], False) if measure in BY_KIND["share"] else None
    if field == "heat_rate" and measure in ("btu/kwh", "kj/kwh"):
        return 1e-3, False
    forms = {
        "heat_rate": f"(?:(?:{fuel})/mwh)?",
        "fuel_price": f"{MONEY}?(?:/(?:{fuel}))?",
        "start_fuel": f"{FUEL}?(/mw)?(?:/start)?",
    }
    match = re.fullmatch(forms[field], measure)
    return match and (1.0, bool(match.lastindex))


def fuel_unit(field: str, measure: str) -> str | None:
    """A key of MMBTU_IN, if the heading tells."""
    if field == "efficiency":
        return "mwh"
    unit = measure.partition("/")[2 if field == "fuel_price" else 0]
    unit = {"btu": "mmbtu", "kj": "gj"}.get(unit, unit)
    return unit if unit in MMBTU_IN else None


def currency_in(measure: str) -> str | None:
    """The money that a unit of measure names, under one name for all its spellings."""
    if not (money := re.match(f"k?({MONEY})(?![a-z])", measure)):
        return None
    known = (name for name, form in section("currencies").items() if re.fullmatch(form, money[1]))
    return next(known, money[1].upper())


def cost_power(measure: str) -> int | None:
    """The power of output that a cost term with this unit multiplies."""
    if match := re.fullmatch(f"(?:{MONEY}|{FUEL})?(?:/hr?)?(?:/([mk]w)(h?2|2?)[-/]?(?:hr?)?)?", measure):
        return None if not measure else 0 if not match[1] else 2 if match[2] else 1
    return None


class LoadMeasure(NamedTuple):
    name: str  # such as "kwh"
    scale: float  # to MW, MWh a step, or a share

    @property
    def is_energy(self) -> bool:
        return self.name in MEGAWATT_HOURS

    @property
    def is_share(self) -> bool:
        return self.name in SHARES


_AMOUNT = re.compile(
    r"(?:(?<![a-z/])(?<!per[ _])|(?<=load)|(?<=demand)|(?<=reserve))a?([kmg]wh?|twh)(?:el?|avg|med)?(?![a-z])"
    r"|(?:(?<=[(\[])|(?<=load[ _])|(?<=demand[ _])|(?<=power[ _])|(?<=[ _]in[ _]))(wh?)(?=[)\]]|$)"
)
_PER = re.compile(r"[ _]*(?:/|per[ _])[ _]*([0-9]*)[ _]*([a-z]+)")
_STEPS = ("step", "timestep", "period", "interval")


def load_measure(text: str) -> LoadMeasure | None:
    """The unit of a series of power, wherever it stands in the text."""
    short = _spelt_short(text)
    unknown = InputError(
        f"the unit of measure in '{text}' is unknown; give MW, kW or GW, or MWh in each step"
    )
    found = set()
    for match in _AMOUNT.finditer(short):
        name = match[1] or match[2]
        if re.search(
            r"[(\[][^)\]]*[0-9][ _]*$|(thousands?|millions?|'000)( of)?[ _]*$", short[: match.start()]
        ):
            raise unknown
        scale = (MEGAWATTS | MEGAWATT_HOURS)[name]
        if (per := _PER.match(short, match.end())) and per[2] not in _STEPS:
            if per[2] not in HOURS or per[1].startswith("0"):
                raise unknown
            if name in MEGAWATT_HOURS:
                name, scale = f"{name}/{per[1]}{per[2]}", scale / (int(per[1] or 1) * HOURS[per[2]])
        found.add(LoadMeasure(name, scale))
    if share := re.search(r"%|(?<![a-z])p\.?u\.?(?=[)\]]|$)(?<!^pu)", short):
        found = found or {LoadMeasure("%", 0.01) if share[0] == "%" else LoadMeasure("pu", 1.0)}
    if len(found) > 1 or (not found and _has_unknown_measure(text)):
        raise unknown
    return next(iter(found), None)


def _has_unknown_measure(text: str) -> bool:
    """Names, codes, years and remarks may stand in brackets. A lone word such as PJ is a zone."""
    named = words_in(text)
    if len(named) > 1 and not words("demand").isdisjoint(named) and named[-1] in words("foreign"):
        return True
    for inside in re.findall(r"[(\[]([^)\]]*)[)\]]", text[:LONGEST]):
        if re.search(rf"{MONEY}/|[x×] ?10|10\^", inside.lower()) or squeezed(inside) in words("foreign"):
            return True
        is_one_word = re.fullmatch(r"[a-z/]+", inside) and inside not in words("describing")
        if is_one_word and not re.search("...(ed|al|ic|ive|ing|ly|ent)$", inside):  # as adjectives end
            return True
    return False
