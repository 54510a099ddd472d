"""Coverage on studies that chose their variants by a threshold, from `simulate_population`.

Name parts to run only those: "plain", "floor" and "untidy" score five cohorts of each design on
short chains, and "default" fits two more of each with the default settings, and as drafts. "small"
has cohorts of 10 clones, and "large" one of 10,000. A number takes the place of the five.
"""

import sys
from collections.abc import Callable

import numpy as np
import pandas as pd
from common import SHORT, draft_against_full, has_misfit, quiet, show

import lbdp_bayes as lb
from lbdp_bayes.setup.selection import settle_selection

TWO = {"visits": 2, "interval": 6, "depth": 500}
CALLS = {"visits": 3, "interval": 6, "depth": 500, "calls_only": True}
# The rule, the design, and the number of people that gives about 400 clones.
DESIGNS = {
    "0.5% at any of 5": (lb.Selection(0.005), {"visits": 5, "interval": 3, "depth": 1000}, 180),
    "2% at any of 2": (lb.Selection(0.02), TWO, 600),
    "2% at the last": (
        lb.Selection(0.02, "last"),
        {"visits": 2, "interval": 15, "depth": 200},
        320,
    ),
    "2% at the first": (lb.Selection(0.02, "first"), TWO, 1000),
    "2% at any of 3, calls only": (lb.Selection(0.02), CALLS, 400),
}
LOOSE = (lb.Selection(0.008, "first"), TWO, 1000)


def by_sample(rows: pd.DataFrame, rng: np.random.Generator) -> pd.Series:
    people = rows["individual"].unique()
    return rows["vaf"] >= rows["individual"].map(
        pd.Series(rng.uniform(0.01, 0.03, len(people)), people)
    )


def by_filter(rows: pd.DataFrame, rng: np.random.Generator) -> pd.Series:
    return rng.random(len(rows)) < 1 / (1 + (0.02 / rows["vaf"]) ** 6)


UNTIDY: dict[str, tuple[tuple, Callable | None]] = {
    "1% to 3% by sample, at the first": (LOOSE, by_sample),
    "A filter that passes half at 2%, at the first": (LOOSE, by_filter),
    "2% at any of 3, calls only, no sample sheet": (
        (lb.Selection(0.02), CALLS | {"sample_sheet": False}, 400),
        None,
    ),
}


def score(fit: lb.Fit, truth: pd.DataFrame) -> dict[str, float]:
    clones, genes = fit.summary("clone"), fit.summary("gene")
    rate = truth["growth_rate"][clones.index]
    gene_rate = rate.groupby(truth["gene"]).mean()
    return {
        "clones": len(clones),
        "covered": rate.between(clones["lower"], clones["upper"]).sum(),
        "error": (clones["mean"] - rate).sum(),
        "genes": len(genes),
        "genes covered": gene_rate.between(genes["lower"], genes["upper"]).sum(),
        "floor": fit.idata["posterior"]["error_floor"].mean().item(),
        "misfit": has_misfit(fit),
        "unsettled": "did not settle" in fit.diagnostics.advice,
    }


def check(name: str, floor: float, seed: int) -> list[dict[str, object]]:
    quiet()
    (rule, design, people), keep = UNTIDY[name] if name in UNTIDY else (DESIGNS[name], None)
    study = lb.simulate_population(people, selection=rule, error_floor=floor, seed=seed, **design)
    cohort, options = study.cohort, {"seed": seed, **SHORT}
    if keep is not None:
        rows = cohort.to_frame()
        first = rows.drop_duplicates("clone")
        kept = first["clone"][keep(first, np.random.default_rng(seed))]
        cohort = lb.read_cohort(rows[rows["clone"].isin(kept)])
    found = {"auto": score(lb.fit(cohort, **options), study.truth)}
    if name in DESIGNS:
        # The same rule and seed would give the same draws.
        is_same = settle_selection(cohort, "auto", "reads").rule == rule
        found["stated"] = (
            found["auto"]
            if is_same
            else score(lb.fit(cohort, selection=rule, **options), study.truth)
        )
    return [{"name": name, "true floor": floor, "rule": how, **x} for how, x in found.items()]


def of_size(clones: int, seed: int) -> list[dict[str, object]]:
    """The first so many clones of a study that kept them at 2% at either of two visits."""
    quiet()
    rule, design, people = DESIGNS["2% at any of 2"]
    people = max(clones * people // 350, 100)
    study = lb.simulate_population(people, selection=rule, error_floor=0.0, seed=seed, **design)
    rows, truth = study.cohort.to_frame(), study.truth[:clones]
    cohort = lb.read_cohort(rows[rows["clone"].isin(truth.index)])
    found = score(lb.fit(cohort, selection=rule, seed=seed, **SHORT), truth)
    return [
        {"name": f"2% at any of 2, {clones:,} clones", "true floor": 0.0, "rule": "stated", **found}
    ]


def default_and_draft(name: str, seed: int) -> dict[str, object]:
    quiet()
    rule, design, people = DESIGNS[name]
    study = lb.simulate_population(people, selection=rule, error_floor=0.0, seed=seed, **design)
    options = {"seed": seed, "cores": 1, "progress": False}
    full, draft = (lb.fit(study.cohort, model=x, **options) for x in (None, "draft"))
    found = score(draft, study.truth)
    row = {
        "Kept if": name,
        "Draws": full.specification["sampler"]["draws"],
        "Clean": full.diagnostics.ok,
        "Draft warns": bool(draft.diagnostics.advice),
        "Draft: coverage": found["covered"] / found["clones"],
    }
    for level in ("clone", "gene"):
        off, width = draft_against_full(draft.summary(level), full.summary(level))
        row |= {f"{level} means off, sd": off, f"{level} widths": width}
    return row


def summarise(key: tuple[str, float, str], found: pd.DataFrame) -> dict[str, object]:
    total = found.sum(numeric_only=True)
    return {
        "Kept if": key[0],
        "Rule": key[2],
        "Clones": f"{found['clones'].min()}-{found['clones'].max()}",
        "Coverage": f"{total['covered'] / total['clones']:.3f}",
        "Bias": f"{total['error'] / total['clones']:+.4f}",
        "Genes covered": f"{total['genes covered']:.0f} of {total['genes']:.0f}",
        "Floor (true)": f"{found['floor'].mean():.4f} ({key[1]:g})",
        "MLE check fires": f"{total['misfit']:.0f} of {len(found)}",
        "Unsettled": f"{total['unsettled']:.0f}",
    }


if __name__ == "__main__":
    parts = {"plain": (DESIGNS, 0.0), "floor": (DESIGNS, 0.001), "untidy": (UNTIDY, 0.0)}
    sizes = {"small": [{"clones": 10}] * 40, "large": [{"clones": 10_000}]}
    cohorts = next((int(x) for x in sys.argv[1:] if x.isdigit()), 5)
    for part in [x for x in sys.argv[1:] if not x.isdigit()] or [*parts, *sizes, "default"]:
        if part == "default":
            tasks = [{"name": x} for x in DESIGNS for _ in range(2)]
            show([x.value for x in lb.run_many(default_and_draft, tasks, seed=4)])
            continue
        if part in sizes:
            outcomes = lb.run_many(of_size, sizes[part], seed=5)
        else:
            names, floor = parts[part]
            tasks = [{"name": x, "floor": floor} for x in names for _ in range(cohorts)]
            outcomes = lb.run_many(check, tasks, seed=1 + list(parts).index(part))
        results = pd.DataFrame([row for outcome in outcomes for row in outcome.value])
        show([summarise(*x) for x in results.groupby(["name", "true floor", "rule"], sort=False)])
