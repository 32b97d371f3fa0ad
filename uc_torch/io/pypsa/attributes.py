"""What becomes of each input in PyPSA's component tables: it is modelled, irrelevant, or refused."""

from typing import Any, NamedTuple

from ...model.errors import listing
from ..findings import Findings


class Attributes(NamedTuple):
    """Names, with spaces between. Any other input is refused where it is set."""

    modelled: str
    irrelevant: str  # to the optimum of one bus with fixed capacities and no global constraint
    refused: str = ""


# A component that is not listed here is refused whole.
KNOWN = {
    "Generator": Attributes(
        modelled="name bus active p_nom sign p_min_pu p_max_pu p_init committable marginal_cost "
        "marginal_cost_quadratic stand_by_cost start_up_cost shut_down_cost min_up_time min_down_time "
        "up_time_before down_time_before ramp_limit_up ramp_limit_down ramp_limit_start_up "
        "ramp_limit_shut_down",
        irrelevant="type control q_set carrier efficiency weight p_nom_min p_nom_max build_year lifetime "
        "capital_cost overnight_cost discount_rate fom_cost maintenance_duration maintenance_pu "
        "maintenance_events",
        refused="p_nom_extendable p_nom_mod p_nom_set p_set e_sum_min e_sum_max maintainable",
    ),
    "Load": Attributes("name bus active p_set sign", "carrier type q_set"),
    "Bus": Attributes("name", "v_nom type x y carrier unit location v_mag_pu_set v_mag_pu_min v_mag_pu_max"),
    "Carrier": Attributes("", "name co2_emissions color nice_name max_growth max_relative_growth"),
    "ShuntImpedance": Attributes("", "name bus g b sign active"),  # only the power flow reads them
}
# Catalogues, geometry and derived data, which the optimiser never reads by themselves.
PASSIVE = ("LineType", "TransformerType", "Shape", "SubNetwork")


def active(component: Any) -> Any:
    static = component.static
    return static[static.active.astype(bool)] if "active" in static else static


def refuse_what_is_not_modelled(network: Any, findings: Findings) -> None:
    for component in network.components:
        present = active(component)
        if component.name in PASSIVE or not len(present):
            continue
        if component.name in KNOWN:
            _check_attributes(component, present, findings)
        else:
            findings.cannot_express(component.list_name.replace("_", " "), *present.index)


def _check_attributes(component: Any, present: Any, findings: Findings) -> None:
    known = KNOWN[component.name]
    kind = component.name.lower()
    defaults = component.defaults
    inputs = defaults.index[~defaults.status.astype(str).str.startswith("Output")]
    for attribute in inputs.difference([*known.modelled.split(), *known.irrelevant.split()], sort=False):
        if names := _where_set(component, present, attribute, defaults.default[attribute]):
            unknown = "" if attribute in known.refused.split() else "unknown "
            findings.cannot_express(f"the {unknown}{kind} attribute {attribute}", *names)
    for attribute, curves in getattr(component, "piecewise", {}).items():
        names = present.index.intersection(curves.columns.get_level_values(0)) if len(curves) else []
        if len(names) and attribute not in known.irrelevant.split():
            findings.cannot_express(f"piecewise {attribute.replace('_', ' ')}s", *names)
    if len(extra := present.columns.difference(defaults.index)):
        findings.note(f"ignored, as PyPSA does: the {kind} column {listing(extra)}")


def _where_set(component: Any, present: Any, attribute: str, default: Any) -> list[str]:
    def differs(values: Any) -> Any:
        return values.notna() & (values != default)

    names = list(present.index[differs(present[attribute])]) if attribute in present else []
    if attribute in component.dynamic:
        by_snapshot = component.dynamic[attribute]
        names += list(present.index.intersection(by_snapshot.columns[differs(by_snapshot).any()]))
    return list(dict.fromkeys(names))
