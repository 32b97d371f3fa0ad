"""Which methods differ. Infeasible runs rank below all feasible ones, by their violation.

Over problems, the procedure is that of Demšar, "Statistical comparisons of classifiers over multiple
data sets", Journal of Machine Learning Research 7 (2006).
"""

from itertools import combinations, product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from ..model.tolerances import NO_COST
from .statistics import CONFIDENCE, impossible, run_costs

TIE_DIGITS = 10  # costs that agree to this many digits are the same schedule but for rounding
EFFECTS = {"large": 0.71, "medium": 0.64, "small": 0.56, "negligible": 0.0}  # Vargha and Delaney (2000)
MOST_ENUMERATED = 13
TOO_FEW = "too few to tell"
COMPARED = [
    "problem",
    "first",
    "second",
    "test",
    "n_first",
    "n_second",
    "first_wins",
    "effect",
    "cost_change",
    "p",
]
RANKED = ["method", "mean_rank", "n", "over", "p", "p_holm", "against", "friedman", "friedman_p", "kendall_w"]


class Outcome(NamedTuple):
    test: str
    n_first: int
    n_second: int
    first_wins: float  # A12
    p: float
    is_one_sided: bool  # whether one method wins every run, or every scenario


def comparisons(runs: pd.DataFrame, control: str | None = None) -> pd.DataFrame:
    """On each problem, the control against each other method, with Holm's correction within the problem.

    Without a control, every pair, with the correction over the whole study. With one scenario the test
    is Mann–Whitney's over runs; with several, Wilcoxon's signed-rank test over scenarios.
    """
    rows = []
    for problem, ranked in _ranked(runs).items():
        cells = {str(method): cell for method, cell in ranked.groupby("method", sort=False)}
        medians = {method: costs.dropna().median() for method, costs in run_costs(ranked).items()}
        test = _paired if ranked.scenario.nunique() > 1 else _unpaired
        for pair in combinations(cells, 2):
            if control is not None and control not in pair:
                continue
            first, second = pair[::-1] if pair[1] == control else pair
            outcome = test(cells[first], cells[second])
            strength = max(outcome.first_wins, 1 - outcome.first_wins)
            row = {"problem": problem, "first": first, "second": second, **outcome._asdict()}
            row["effect"] = next(name for name, least in EFFECTS.items() if strength >= least - 1e-12)
            base = abs(medians[second])
            row["cost_change"] = (medians[first] - medians[second]) / base if base > NO_COST else np.nan
            rows.append(row)
    table = pd.DataFrame(rows, columns=[*COMPARED, "is_one_sided"]).astype({"p": float})
    family = table.problem if control is not None else np.zeros(len(table))
    table["p_holm"] = table.p.groupby(family).transform(lambda p: holm(p.to_numpy()))
    leader = np.where(table.first_wins > 0.5, table["first"], table["second"])
    differs = (table.p_holm < 1 - CONFIDENCE) & (table.first_wins != 0.5)
    table["better"] = np.where(differs, leader, np.where(table.pop("is_one_sided"), TOO_FEW, "neither"))
    return table


def _ranked(runs: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Each problem's runs of possible scenarios, with a `rank` that is equal for ties."""
    ranked = {}
    for problem, rows in runs[~impossible(runs)].groupby("problem", sort=False):
        # A very dear run must not blur the others, so each cost is rounded to digits of its own.
        cost = rows.cost.fillna(np.inf).map(f"{{:.{TIE_DIGITS - 1}e}}".format).astype(float)
        keys = np.column_stack([~rows.feasible, rows.violation.round(6), cost])
        ranked[str(problem)] = rows.assign(rank=np.unique(keys, axis=0, return_inverse=True)[1].ravel())
    return ranked


def _unpaired(a: pd.DataFrame, b: pd.DataFrame) -> Outcome:
    if pd.concat([a["rank"], b["rank"]]).nunique() == 1:
        return Outcome("Mann-Whitney", len(a), len(b), 0.5, 1.0, False)
    test = stats.mannwhitneyu(a["rank"], b["rank"])
    wins = 1 - test.statistic / (len(a) * len(b))
    return Outcome("Mann-Whitney", len(a), len(b), wins, test.pvalue, wins in (0, 1))


def _paired(a: pd.DataFrame, b: pd.DataFrame) -> Outcome:
    """Each scenario gives the chance that a run of the first method beats one of the second, less a half."""
    both = pd.concat([a, b], keys=["a", "b"]).groupby("scenario")["rank"].rank()
    mean_a, mean_b = (both[key].groupby(side.scenario).mean() for key, side in (("a", a), ("b", b)))
    lead = ((mean_b - mean_a) / (a.groupby("scenario").size() + b.groupby("scenario").size())).dropna()
    if not lead.any():
        return Outcome("Wilcoxon", len(lead), len(lead), 0.5, 1.0, False)
    wins = 0.5 + np.average(lead, weights=_weights(a, lead.index))
    is_one_sided = bool((lead > 0).all() or (lead < 0).all())
    return Outcome("Wilcoxon", len(lead), len(lead), wins, signed_rank_p(lead.to_numpy()), is_one_sided)


def signed_rank_p(lead: np.ndarray) -> float:
    """As SciPy's. For a few values with ties, that tries each choice of signs in turn and takes seconds."""
    if len(lead) > MOST_ENUMERATED:
        return stats.wilcoxon(lead).pvalue
    lead = lead[lead != 0]
    ranks = stats.rankdata(abs(lead))
    signs = np.array(list(product((-1, 1), repeat=len(lead))))
    return float(np.mean(abs(signs @ ranks) >= abs(np.sign(lead) @ ranks)))


def _weights(rows: pd.DataFrame, scenarios: pd.Index) -> Any:
    """None where they are equal, or all nothing."""
    if "weight" not in rows:
        return None
    weights = rows.weight.groupby(rows.scenario).first()[scenarios]
    return weights.to_numpy() if weights.any() else None


def holm(p: np.ndarray) -> np.ndarray:
    order = p.argsort()
    adjusted = np.empty_like(p)
    adjusted[order] = np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1)).clip(max=1)
    return adjusted


def mean_ranks(runs: pd.DataFrame, control: str | None = None) -> pd.DataFrame:
    """A row a method, the best first. It is empty without two methods, and two problems or scenarios."""
    blocks, over = _blocks(runs)
    count, methods = blocks.shape
    if count < 2 or methods < 2:
        return pd.DataFrame(columns=RANKED)
    mean = blocks.mean().sort_values(kind="stable")
    against = control if control in mean else mean.index[0]
    # z = (R_i − R_0) / √(k(k + 1) / 6n), for k methods on n problems
    z = (mean - mean[against]).drop(against) / np.sqrt(methods * (methods + 1) / (6 * count))
    p = pd.Series(2 * stats.norm.sf(abs(z)), z.index)
    statistic = p_of_all = np.nan
    if methods > 2:
        is_all_tied = (blocks.nunique(axis=1) == 1).all()
        statistic, p_of_all = (0.0, 1.0) if is_all_tied else stats.friedmanchisquare(*blocks.to_numpy().T)
    table = mean.to_frame("mean_rank").assign(
        n=count,
        over=over,
        p=p,
        p_holm=pd.Series(holm(p.to_numpy()), p.index),
        against=against,
        friedman=statistic,
        friedman_p=p_of_all,
        kendall_w=statistic / (count * (methods - 1)),
    )
    return table.rename_axis("method").reset_index()


def _blocks(runs: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """The methods' ranks, with a row for each problem or else each scenario, and which of those it is.

    In an unfinished study, only what every method has run counts.
    """
    methods = runs.method.unique()
    problems = _ranked(runs)
    rows = []
    for ranked in problems.values():
        place = ranked.groupby("scenario")["rank"].rank()
        medians = place.groupby([ranked.scenario, ranked.method]).median().unstack()
        by_scenario = medians.reindex(columns=methods).dropna().rank(axis=1)
        if len(problems) == 1:
            return by_scenario, "scenarios"
        if len(by_scenario):
            rows.append(np.average(by_scenario, 0, _weights(ranked, by_scenario.index)).round(TIE_DIGITS))
    return pd.DataFrame(rows, columns=methods).rank(axis=1), "problems"
