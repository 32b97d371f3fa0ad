"""Recognising a column by its heading."""

import re
import unicodedata
from typing import NamedTuple

_ALIASES = {
    "name": "name unit units unitname unitid unitno unitnumber id generator generatorname "
        "generatorid gen genid genname genuid plant no index",
    "p_max": "pmax maxp pgmax maxoutput maximumoutput outputmax maxpower maximumpower powermax "
        "maxgen maxgeneration maxmw capacity maxcapacity max maximum pnom ratedpower "
        "poweroutputmaximum",
    "p_min": "pmin minp pgmin minoutput minimumoutput outputmin minpower minimumpower powermin "
        "mingen mingeneration minmw mincapacity min minimum minload minimumload "
        "minstablelevel minstablegeneration msg poweroutputminimum",
    "constant": "constant constantcost costconstant const fixedcost noload noloadcost nlc standbycost c0 a0",
    "linear": "linear linearcost costlinear lin marginalcost variablecost incrementalcost "
        "energycost mc c1 a1",
    "quadratic": "quadratic quadraticcost costquadratic quad quadcost c2 a2",
    "a": "a α alpha ai αi costa",
    "b": "b β beta bi βi costb",
    "c": "c γ gamma ci γi costc",
    "cost_equation": "costcurveequation costequation costcurve costfunction",
    "heat_rate": "heatrate heatrateequation",
    "fuel_price": "fuelprice fuelcost",
    "variable_om": "vom variableom varom variableomcost varomcost",
    "min_up": "minup minimumup minuptime minimumuptime uptime uptimemin mut mu ut tup ton "
        "tupmin tonmin minon minontime timeupminimum",
    "min_down": "mindown minimumdown mindowntime minimumdowntime downtime downtimemin mindn mdt "
        "md dt tdown toff tdownmin toffmin minoff minofftime timedownminimum",
    "startup_cost": "startupcost startcost coststart startup suc sc",
    "hot_start_cost": "hotstartcost hotstartupcost hotstart hotcost startcosthot startupcosthot hsc hcost hc",
    "cold_start_cost": "coldstartcost coldstartupcost coldstart coldcost startcostcold startupcostcold "
        "csc ccost cc",
    "cold_hours": "coldhours coldhrs coldstarthrs coldstarthours coldstarthour coldstarttime "
        "coldtime tcold csh cst cshour cshours chour",
    "shutdown_cost": "shutdowncost stopcost costshutdown sdc",
    "initial_status": "initialstatus initialstate initstatus initstate inistatus inistate inist initial "
        "is status",
    "initially_on": "initiallyon unitont0 initialon u0",
    "initial_hours": "initialhours hoursinstatus inithours",
    "initial_power": "initialpower initialoutput initpower initoutput pinit pinitial pini p0 poweroutputt0",
    "ramp_up": "rampup rampuplimit rampuprate ramplimitup ru ur rur",
    "ramp_down": "rampdown rampdn rampdownlimit rampdownrate ramplimitdown rd dr rdr",
    "ramp": "ramp ramprate ramplimit",
    "startup_limit": "startuplimit startupramp startupramplimit rampstartuplimit startupcapability",
    "shutdown_limit": "shutdownlimit shutdownramp shutdownramplimit rampshutdownlimit shutdowncapability",
    "must_run": "mustrun",
    "holds_reserve": "holdsreserve providesreserve reserveeligible",
    "fast_start": "faststart quickstart isfaststart",
    "count": "count numunits numberofunits quantity",
    "kind": "type unittype technology tech resource",
}  # fmt: skip
FIELDS = (*_ALIASES, "bus")
BUS = ("bus", "busid", "busname", "busno", "genbus", "node")  # headings that are read only with a network
_FIELD_OF = {alias: field for field, aliases in _ALIASES.items() for alias in aliases.split()}

POWER = ("p_max", "p_min", "initial_power", "startup_limit", "shutdown_limit")
RAMPS = ("ramp", "ramp_up", "ramp_down")
TIMES = ("min_up", "min_down", "cold_hours", "initial_status", "initial_hours")
HOURS = {
    "": 1.0,
    "h": 1.0,
    "hr": 1.0,
    "hrs": 1.0,
    "hour": 1.0,
    "hours": 1.0,
    "min": 1 / 60,
    "mins": 1 / 60,
    "minutes": 1 / 60,
    "days": 24.0,
}
MEGAWATTS = {"": 1.0, "mw": 1.0, "kw": 1e-3, "gw": 1e3}
SHARES = {"%": 0.01, "pu": 1.0}
MONEY = r"(?:[$€£¥]|usd|eur|gbp|rs|inr)"
_RULE_WORDS = (
    "ramp|start|shut|stop|min|max|must|init|status|state|cost|price|heat|reserve|limit|time|hour|hrs|cold|hot|warm|"
    "commit|avail|outage|valve|prohibit|zone|stor|^[ef]$|^s[ud]$"
)


class Heading(NamedTuple):
    field: str | None
    measure: str  # such as "mw/min"; empty if none is stated


def squeezed(text: str) -> str:
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", text[:200]).casefold())


def split_measure(text: str) -> list[tuple[str, str]]:
    """Ways to read a heading as a name and a unit of measure, the likeliest first."""
    text = unicodedata.normalize("NFKC", text[:200]).casefold().strip()
    bracketed = re.fullmatch(r"(.+?)[(\[](.*)[)\]]", text, re.S)
    readings = [(bracketed[1], bracketed[2]) if bracketed else (text, "")]
    readings += [(text[: gap.start()], text[gap.end() :]) for gap in re.finditer(r"[\s_,/]+|(?=%)", text)]
    # Squeezing a name would lose a per cent sign, and with it the meaning of the numbers.
    readings = [(name, measure) for name, measure in readings if "%" not in name]
    return [
        (
            squeezed(name),
            re.sub(r"^in |[\s_.^*·()\[\]]", "", re.sub(r"[\s_]per[\s_]|^per[\s_]", "/", measure)),
        )
        for name, measure in readings
    ]


def heading(text: str) -> Heading:
    bracketed = text.rstrip().endswith((")", "]"))
    for index, (name, measure) in enumerate(split_measure(text)):
        field = _FIELD_OF.get(name)
        if name == "coldstart" and measure and measure in HOURS:
            field = "cold_hours"
        elif name in ("cost", "fuelcost") and re.fullmatch(f"{MONEY}?/mwh", measure):
            field = "linear"
        # In brackets, an unknown unit is an error later on. Elsewhere it may be part of another name.
        if field and (factor(field, measure) is not None or (bracketed and index == 0)):
            return Heading(field, measure)
    return Heading(None, "")


def factor(field: str, measure: str) -> tuple[float, bool] | None:
    """What turns a value into MW, hours and money, and whether it is also per MW of Pmax; None if unknown."""
    if field in POWER or field in RAMPS:
        amount, _, per = measure.partition("/")
        if per and (field in POWER or per not in HOURS):
            return None
        size = MEGAWATTS.get(amount) or (SHARES.get(amount) if field != "p_max" else None)
        return None if size is None else (size / HOURS[per], amount in SHARES)
    if field in TIMES:
        return (HOURS[measure], False) if measure in HOURS else None
    if field == "heat_rate":
        return {"btu/kwh": (1e-3, False)}.get(
            measure, (1.0, False) if measure in ("", "mmbtu/mwh", "mbtu/mwh") else None
        )
    if field == "fuel_price":
        return (1.0, False) if re.fullmatch(f"{MONEY}?(/mm?btu)?", measure) else None
    if field.endswith("_cost"):
        match = re.fullmatch(f"(k?){MONEY}?(/mw)?(/start|/stop)?", measure)
        return match and (1e3 if match[1] else 1.0, bool(match[2]))
    if field in ("constant", "linear", "quadratic", "variable_om", "a", "b", "c"):
        power = cost_power(measure)
        expected = {"constant": 0, "linear": 1, "variable_om": 1, "quadratic": 2}.get(field, power)
        known = not measure or (power is not None and power == expected)
        return (1e3 ** (power or 0) if "kw" in measure else 1.0, False) if known else None
    return (1.0, False) if measure in ("", "-", "0/1", "y/n", "yes/no") else None


def cost_power(measure: str) -> int | None:
    """The power of output that a cost term with this unit multiplies."""
    if match := re.fullmatch(f"(?:{MONEY}|mm?btu)?(?:/hr?)?(?:/([mk]w)(h?2|2?)[-/]?(?:hr?)?)?", measure):
        return None if not measure else 0 if not match[1] else 2 if match[2] else 1
    return None


def looks_like_a_rule(text: str) -> bool:
    return bool(re.search(_RULE_WORDS, squeezed(re.sub(r"[(\[].*", "", text))))
