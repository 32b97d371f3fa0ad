"""What becomes of each input in PyPSA's component tables: it is modelled, irrelevant, or refused."""

import re
from typing import Any, NamedTuple

from ...model.errors import listing
from ..findings import Findings
from .components import Case, Components
from .storage import links_of_stores, other_links


class Attributes(NamedTuple):
    """Names, with spaces between. Any other input is refused where it is set."""

    modelled: str
    irrelevant: str  # to the optimum with fixed capacities, unless a global constraint counts them
    refused: str = ""


INVESTMENT = "build_year lifetime capital_cost overnight_cost discount_rate fom_cost"
PLANNING = f"type carrier {INVESTMENT}"
# A component that is not listed here is refused whole.
KNOWN = {
    "Generator": Attributes(
        modelled="name bus active p_nom sign p_min_pu p_max_pu p_init committable marginal_cost "
        "marginal_cost_quadratic stand_by_cost start_up_cost shut_down_cost min_up_time min_down_time "
        "up_time_before down_time_before ramp_limit_up ramp_limit_down ramp_limit_start_up "
        "ramp_limit_shut_down e_sum_min e_sum_max",
        irrelevant="type control q_set carrier efficiency weight p_nom_min p_nom_max build_year lifetime "
        "capital_cost overnight_cost discount_rate fom_cost maintenance_duration maintenance_pu "
        "maintenance_events",
        refused="p_nom_extendable p_nom_mod p_nom_set p_set maintainable",
    ),
    "StorageUnit": Attributes(
        modelled="name bus active p_nom p_min_pu p_max_pu max_hours efficiency_store efficiency_dispatch "
        "standing_loss inflow state_of_charge_initial state_of_charge_set cyclic_state_of_charge "
        "marginal_cost marginal_cost_storage spill_cost",
        irrelevant=f"{PLANNING} control q_set p_nom_min p_nom_max state_of_charge_initial_per_period "
        "cyclic_state_of_charge_per_period",
        refused="p_nom_extendable p_nom_mod p_nom_set p_set p_dispatch_set p_store_set sign "
        "marginal_cost_quadratic",
    ),
    "Store": Attributes(
        modelled="name bus active e_nom e_min_pu e_max_pu e_initial e_cyclic e_set standing_loss "
        "marginal_cost marginal_cost_storage",
        irrelevant=f"{PLANNING} q_set e_nom_min e_nom_max e_initial_per_period e_cyclic_per_period",
        refused="e_nom_extendable e_nom_mod e_nom_set p_set sign marginal_cost_quadratic",
    ),
    "Link": Attributes(
        modelled="name bus0 bus1 active p_nom p_min_pu p_max_pu efficiency marginal_cost",
        irrelevant=f"{PLANNING} p_nom_min p_nom_max length terrain_factor p_init cyclic_delay stand_by_cost "
        "start_up_cost shut_down_cost min_up_time min_down_time up_time_before down_time_before "
        "maintenance_duration maintenance_pu maintenance_events",
        refused="p_nom_extendable p_nom_mod p_nom_set p_set marginal_cost_quadratic committable maintainable "
        "ramp_limit_up ramp_limit_down ramp_limit_start_up ramp_limit_shut_down delay",
    ),
    "Line": Attributes(
        modelled="name bus0 bus1 active type x r length num_parallel s_nom s_max_pu",
        irrelevant=f"{INVESTMENT} carrier g b s_nom_min s_nom_max terrain_factor v_ang_min",
        refused="s_nom_extendable s_nom_mod s_nom_set v_ang_max",
    ),
    "Transformer": Attributes(
        modelled="name bus0 bus1 active type model x r g b num_parallel s_nom s_max_pu tap_ratio tap_side "
        "tap_position phase_shift",
        irrelevant=f"{INVESTMENT} s_nom_min s_nom_max v_ang_min",
        refused="s_nom_extendable s_nom_mod s_nom_set v_ang_max phase_shift_min phase_shift_max",
    ),
    "Load": Attributes("name bus active p_set sign", "carrier type q_set"),
    "Bus": Attributes("name v_nom carrier", "type x y unit location v_mag_pu_set v_mag_pu_min v_mag_pu_max"),
    "Carrier": Attributes("", "name co2_emissions color nice_name max_growth max_relative_growth"),
    "GlobalConstraint": Attributes("name type carrier_attribute sense constant", "", "investment_period bus"),
    "ShuntImpedance": Attributes("", "name bus g b sign active"),  # only the power flow reads them
}
# Catalogues, geometry and derived data, which the optimiser never reads by themselves.
PASSIVE = ("LineType", "TransformerType", "Shape", "SubNetwork")


def refuse_what_is_not_modelled(case: Case, findings: Findings) -> None:
    for components in case:
        present = components.active
        plural = components.source.list_name
        if components.kind == "Link" and findings.one_bus:
            if len(others := other_links(case, links_of_stores(case)).index):
                findings.leaves_out("links", *others)
            present = present.drop(others)
        if components.kind in PASSIVE or not len(present):
            continue
        if components.kind in ("Line", "Transformer") and findings.one_bus:
            findings.leaves_out(plural, *present.index)
        elif components.kind in KNOWN:
            _check_attributes(components, present, findings)
            _note_unread_columns(case, components, findings)
        else:
            findings.cannot_express(plural.replace("_", " "), *present.index)


def _check_attributes(components: Components, present: Any, findings: Findings) -> None:
    known = KNOWN[components.kind]
    kind = components.kind.lower()
    defaults = components.source.defaults
    inputs = defaults.index[~defaults.status.astype(str).str.startswith("Output")]
    for attribute in inputs.difference([*known.modelled.split(), *known.irrelevant.split()], sort=False):
        if names := _where_set(components, present, attribute, defaults.default[attribute]):
            unknown = "" if attribute in known.refused.split() else "unknown "
            what = f"the {unknown}{kind} attribute {attribute}"
            is_port = re.fullmatch("bus[0-9]+", attribute)
            findings.cannot_express("links with more than two ends" if is_port else what, *names)
    for attribute, curves in getattr(components.source, "piecewise", {}).items():
        names = present.index.intersection(curves.columns.get_level_values(0)) if len(curves) else []
        if len(names) and attribute not in known.irrelevant.split():
            findings.cannot_express(f"piecewise {attribute.replace('_', ' ')}s", *names)


def _note_unread_columns(case: Case, components: Components, findings: Findings) -> None:
    known = list(components.source.defaults.index)
    if components.kind in ("Line", "ShuntImpedance"):
        known.append("v_nom")  # which PyPSA derives
    if components.kind == "Carrier":
        known.extend(case["GlobalConstraint"].static.carrier_attribute)
    if len(extra := components.static.columns.difference(known)):
        findings.note(f"ignored, as PyPSA does: the {components.kind.lower()} column {listing(extra)}")


def _where_set(components: Components, present: Any, attribute: str, default: Any) -> list[str]:
    def differs(values: Any) -> Any:
        return values.notna() & (values != default)

    names = list(present.index[differs(present[attribute])]) if attribute in present else []
    if attribute in components.source.dynamic:
        by_snapshot = components.series(attribute)
        names += list(present.index.intersection(by_snapshot.columns[differs(by_snapshot).any()]))
    return list(dict.fromkeys(names))
