"""Curves for reads: a cohort's rows, and what the hierarchy makes of them, for `curves.paths`."""

from concurrent.futures import Executor
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import expit, gammaln, log_ndtr, logit

from lbdp_bayes.curves import paths
from lbdp_bayes.curves.inputs import (
    BASELINE,
    EDGE_SHIFT,
    SIZE,
    SIZE_ANCHOR,
    SIZE_SLOPE,
    SIZE_SPREAD,
    Inputs,
)
from lbdp_bayes.curves.likelihood import (
    Evaluated,
    Needs,
    Places,
    UnderAssay,
    all_real,
    no_bends,
)
from lbdp_bayes.curves.nodes import Groups
from lbdp_bayes.curves.records import Bends, Nodes
from lbdp_bayes.curves.rows import CALLED, CENSORED, EDGE, UNUSED, Conditions, Lines, Rows, Sites
from lbdp_bayes.curves.sizes import SizesGivenReads
from lbdp_bayes.model.emission import LARGEST_LOG_ODDS, Emission
from lbdp_bayes.model.hierarchy import Hierarchy
from lbdp_bayes.model.linear import Part
from lbdp_bayes.model.sample_effects import SampleEffects
from lbdp_bayes.model.sizes import Sizes
from lbdp_bayes.model.transition import Transition
from lbdp_bayes.model.variation import ORDINARY, Classes
from lbdp_bayes.process.compiled import Floats, Ints
from lbdp_bayes.process.reads import beta_size
from lbdp_bayes.process.selection import log_ways
from lbdp_bayes.setup.observations import Reads
from lbdp_bayes.setup.stretch import Stretch

# The power with which each enters the surface. NaN is for one that shifts the rows instead.
_ASSAY = {
    "error_floor": 1,
    "overdispersion": 2,
    "shock": 2,
    "turnover": 1,
    "sample_floor_effect": 0,
    "sample_effect": np.nan,
}
_MOST_SWEEPS, _SWEEPS_IF_LIKELY = 12, 4
# The change in a log-likelihood at which sweeps end: for a node, and in the search for nodes.
_SETTLED, _ROUGHLY = 0.005, 0.1
# So many clones pin the assay down so well that the centre's sites serve for most purposes.
_MANY_CLONES = 300
_LINES_AT_ONCE, _NEGLIGIBLE_READS = 1000, 0.3
_FULLEST = 0.97


def ranges(start: Ints, which: Ints) -> tuple[Ints, Ints]:
    """Where some ranges of a ragged array begin once they are joined; and their places in it."""
    lengths = start[which + 1] - start[which]
    joined = np.r_[0, np.cumsum(lengths)]
    return joined, np.arange(joined[-1]) + np.repeat(start[which] - joined[:-1], lengths)


def _orthonormal(start: Ints, shapes: list[Floats]) -> Floats:
    """By row, columns that are orthonormal within each clone, and span what the `shapes` do."""
    lengths = np.diff(start)
    basis = np.zeros((start[-1], min(len(shapes), lengths.max())))
    for length in np.unique(lengths) if shapes else ():
        rows = start[:-1][lengths == length, None] + np.arange(length)
        columns = np.linalg.qr(np.column_stack(shapes)[rows]).Q
        basis[rows, : columns.shape[2]] = columns
    return basis


def _log_kept(given: Conditions, lines: Lines) -> Floats:
    """The log of the chance that each line's size passes its clone's edge."""
    above = lines.first + lines.rise_to_rule - given.edge[lines.clone]
    return log_ndtr(above / np.hypot(lines.size_spread, given.blur[lines.clone]))


def _sizes_given_reads(
    centre: Inputs, lines: Lines, sites: Sites, slopes: Floats, precision: Floats
) -> SizesGivenReads:
    """From what `paths.integrate` gives. A sudden clone's further spread counts as noise."""
    law = lines.first + lines.rise_to_rule, centre.shared[SIZE_SPREAD] ** 2
    return SizesGivenReads.of(*law, np.add.reduceat(slopes, sites.start[:-1]), precision)


class ReadCurves:
    """A `CurveMaker`. Each clone's rows are its edge, and then its observations."""

    def __init__(self, hierarchy: Hierarchy, reads: Reads) -> None:
        problem = hierarchy.problem
        self._hierarchy, self._reads, self._sizes = hierarchy, reads, Sizes(problem)
        self._steps = Stretch.between_visits(reads.clone, reads.time)
        self._transition = Transition(problem, Stretch.of_follow_up(problem.arrays))
        self._span = self._transition.follow_up.length
        clones = np.arange(len(self._span))
        self._first_visit = reads.clone.searchsorted(clones)
        self._first_observation = reads.visit.searchsorted(self._first_visit)
        self._visit = self._with_edges(reads.visit, self._first_visit)
        self._assay = {x: hierarchy.length(x) for x in _ASSAY if x in hierarchy.variables}

        status = np.full(len(reads.visit), UNUSED)
        status[reads.called], status[reads.censored] = CALLED, CENSORED
        has_edge = ~reads.by_hand & (reads.deciding is not None)
        fewest = np.zeros(len(reads.visit))
        where_decided = np.zeros((len(clones), reads.sample_design.shape[1]))
        if reads.deciding is not None:
            fewest[reads.deciding.row] = reads.deciding.fewest
            where_decided = reads.design_where_decided
        self.rows = Rows(
            np.r_[self._first_observation, len(reads.visit)] + np.arange(len(clones) + 1),
            self._with_edges(status, np.where(has_edge, EDGE, UNUSED)),
            self._cumulated(self._steps.length),
            self._with_edges(reads.alt, 0),
            self._with_edges(reads.depth, 1),
            self._with_edges(reads.read_share, 1),
            self._with_edges(fewest, 0),
            self._with_edges(log_ways(reads.depth, fewest), 0),
        )
        self.row_of_visit = reads.visit.searchsorted(np.arange(len(reads.time))) + reads.clone + 1
        self._design = self._with_edges(reads.sample_design, 0)
        # A gain in VAF is a larger one in log odds, where the clone is large.
        fraction = expit(problem.trend.fitted[self._visit]).clip(max=0.8)
        self._shift_by_sample = self._design / (1 - fraction[:, None])
        self._stretch_by_sample = self._shift_by_sample - self._design
        self._where_decided = where_decided
        self._log_ways = self._binomial_coefficients()
        self._rough_sites = self._sites_from_reads()

        self.needs, self._basis = self._needs()
        self.classes, self.rough = Classes.of(hierarchy), problem.trend.rates
        accounts = problem.quality and problem.quality.accounts
        self.log_weight = accounts.log_weight if accounts else all_real(len(clones))

    def _with_edges(self, of_observations: np.ndarray, of_edges: Any) -> np.ndarray:
        return np.insert(of_observations, self._first_observation, of_edges, axis=0)

    def _cumulated(self, by_step: Floats) -> Floats:
        """By row, the sum over its clone's steps so far."""
        added = np.zeros(len(self._reads.time))
        added[np.arange(len(by_step)) + self._steps.clone + 1] = by_step
        so_far = np.cumsum(added)
        return (so_far - so_far[self._first_visit][self._reads.clone])[self._visit]

    def _binomial_coefficients(self) -> Floats:
        """By clone, the sum of their logs."""
        reads, rows = self._reads, self._reads.called
        alt, depth = reads.alt[rows], reads.depth[rows]
        ways = gammaln(depth + 1) - gammaln(alt + 1) - gammaln(depth - alt + 1)
        return np.bincount(reads.clone[reads.visit[rows]], ways, len(self._span))

    def _sites_from_reads(self) -> tuple[Floats, Floats]:
        """Each row's log odds as its reads alone show them, with a variance."""
        rows = self.rows
        is_called, is_censored = rows.status == CALLED, rows.status == CENSORED
        alt = np.select([is_called, is_censored], [rows.alt + 0.5, rows.alt / 2], 0.01)
        fraction = np.minimum(alt / (rows.depth * rows.read_share), _FULLEST)
        of_called = 1 / (alt * (1 - fraction) ** 2) + 0.01
        return logit(fraction), np.select([is_called, is_censored], [of_called, 1], paths.FLATTEST)

    def _needs(self) -> tuple[Needs, Floats]:
        """Whatever bends a path is a known shape. Its mean slope is a part of the pace."""
        problem, steps, clone = self._hierarchy.problem, self._steps, self._reads.clone[self._visit]
        from_rivals = problem.pool and problem.pool.added_growth(steps)
        terms = [(Part(x), y) for x, y in self._transition.shapes(steps, from_rivals).items()]
        for parts, windows in zip(self._hierarchy.timed, problem.windows, strict=True):
            terms += [(part, windows.dose_over(steps)) for part in parts]
        pace, shift = [], []
        for part, shape in terms:
            slope = np.bincount(steps.clone, shape, len(self._span)) / problem.spans
            bend = self._cumulated(shape - slope[steps.clone] * steps.length)
            bend[np.abs(bend) < 1e-7 * np.abs(shape).max(initial=0)] = 0  # rounding error
            pace.append(part.times(slope))
            shift += [part.take(clone).times(bend)] * bool(bend.any())
        shift += [Part("sample_effect", k, x) for k, x in enumerate(self._shift_by_sample.T)]

        powers = _ASSAY | ({} if np.bincount(self._reads.clone).max() > 2 else {"shock": np.nan})
        basis = _orthonormal(self.rows.start, [np.asarray(x.weight) for x in shift])
        places = (clone[:, None] * basis.shape[1] + np.arange(basis.shape[1])).ravel()
        entries = basis.ravel(), (places, np.arange(len(clone)).repeat(basis.shape[1]))
        of_a_read = _NEGLIGIBLE_READS / np.median(self._reads.depth)
        negligible = [of_a_read * (x not in ("shock", "turnover")) for x in self._assay]
        needs = Needs(
            negligible=np.repeat(negligible, [*self._assay.values()]),
            assay=[Part(name, k) for name, length in self._assay.items() for k in range(length)],
            powers=np.repeat([powers[x] for x in self._assay], [*self._assay.values()]).astype(
                float
            ),
            pace=pace,
            baseline=[part for part in pace if part.name == "crowding"],
            edge_shift=[Part("sample_effect", k, -x) for k, x in enumerate(self._where_decided.T)],
            shift=shift,
            basis=sparse.csr_array(entries, (len(self._span) * basis.shape[1], len(clone))),
            assay_slope=self._slope_from_stretching(),
        )
        return needs, basis

    def _slope_from_stretching(self) -> Floats:
        """A gain stretches a large clone's log odds, so its reads suit a narrower range of paths.

        Each visit costs the stretch times its leverage, which its replicates share.
        """
        problem, reads = self._hierarchy.problem, self._reads
        by_visit = problem.trend.leverage * problem.p_real[reads.clone] / np.bincount(reads.visit)
        slope = -self._with_edges(by_visit[reads.visit], 0) @ self._stretch_by_sample
        slopes = np.zeros(sum(self._assay.values()))
        slopes[np.repeat([*self._assay], [*self._assay.values()]) == "sample_effect"] = slope
        return slopes

    def _named(self, assay: Floats) -> dict[str, Floats]:
        parts = np.split(assay, np.cumsum([*self._assay.values()])[:-1])
        return dict(zip(self._assay, parts, strict=True))

    def conditions(self, inputs: Inputs, centre: Inputs) -> Conditions:
        """Those under `inputs`. Samples keep their gain at the `centre`, and shift for the rest."""
        named, trend = self._named(inputs.assay), self._hierarchy.problem.trend
        step = self._transition.step(named, self._steps, trend.rates.rate, growth=None)
        begins = np.arange(len(self._steps.clone)) + self._steps.clone
        ends, (events, before) = self.row_of_visit[begins + 1], np.zeros((2, len(self._visit)))
        events[ends], before[ends] = step.events, trend.fitted[begins]

        effect = self._named(centre.assay).get("sample_effect", np.zeros(0))
        bend = inputs.shift @ self.needs.basis - self._shift_by_sample @ effect
        floor = SampleEffects(named, self._reads.sample_categories).floor(self._design)
        edge, blur = self._sizes.edge_and_blur(named)
        return Conditions(
            bend,
            events,
            before,
            floor + np.zeros(len(bend)),
            np.exp(self._design @ effect),
            edge + centre.clones[EDGE_SHIFT],
            blur,
            float(beta_size(named["overdispersion"][0] ** 2)),
            float(named["shock"][0]),
            float(step.wild_type_cells),
            float(step.least_cells),
        )

    def lines(self, inputs: Inputs, clone: Ints, of_class: Ints, pace: Floats) -> Lines:
        """The straight paths of nodes that each have a clone, a class and a pace."""
        change, shared = pace * self._span[clone], inputs.shared
        if_ordinary = shared[SIZE_SLOPE] * (pace - inputs.clones[BASELINE, clone])
        if_ordinary -= shared[SIZE_ANCHOR] * self._sizes.rise(change, clone)
        if_sudden = -self._sizes.rise_if_sudden(change, clone)
        is_ordinary = self.classes.kind[of_class] == ORDINARY
        first = inputs.clones[SIZE, clone] + np.where(is_ordinary, if_ordinary, if_sudden)
        to_rule = self._sizes.rise_to_rule(change, clone)
        spread = self._sizes.spread(shared[SIZE_SPREAD], ~is_ordinary)
        return Lines(clone, self.classes.factor[of_class], pace, first, spread, to_rule)

    def evaluate(self, centre: Inputs, at: Places, threads: Executor, is_rough: bool) -> Evaluated:
        clone, of_class, pace = at
        lines, given = self.lines(centre, *at), self.conditions(centre, centre)
        start, row = ranges(self.rows.start, clone)
        sites = Sites(start, *(x[row] for x in self._rough_sites))

        def integrate(first: int) -> tuple[Floats, Floats, Floats]:
            some = Lines._make(x[first : first + _LINES_AT_ONCE] for x in lines)
            own = sites._replace(start=start[first : first + _LINES_AT_ONCE + 1])
            tolerance = _ROUGHLY if is_rough else _SETTLED
            sweeps = np.full(len(some.pace), _MOST_SWEEPS)
            return paths.integrate(self.rows, given, some, own, sweeps, tolerance)

        parts = threads.map(integrate, range(0, len(pace), _LINES_AT_ONCE))
        logp, slopes, precision = map(np.concatenate, zip(*parts, strict=True))
        rise = self._sizes.rise(pace * self._span[clone], clone)
        rise *= self.classes.kind[of_class] == ORDINARY
        sizes = _sizes_given_reads(centre, lines, sites, slopes, precision)
        likely = sizes.past(given.edge[clone], given.blur[clone])
        mean, variables = lines.first + lines.rise_to_rule, self._hierarchy.variables
        return Evaluated(
            Nodes(rise, mean, likely, sizes.slope_at(likely), sizes.precision),
            logp + self._log_ways[clone] - _log_kept(given, lines),
            partial(self._under_assay, centre, lines, sites, row),
            partial(self._bends, given, lines, sites, row, slopes)
            if self.needs.shift
            else no_bends,
            sites,
            not any("clone" in variables[part.name or ""].dims for part in self.needs.shift),
        )

    def _in_shifts(self, slopes: Floats, sites: Sites, row: Ints) -> Floats:
        """From the slopes in each site's `row` to those in each shift, by line."""
        return np.add.reduceat(slopes[:, None] * self._basis[row], sites.start[:-1]).T

    def _widening(self, assay: Floats, centre: Inputs) -> Floats:
        """By row, how many times noisier its reads are than at the centre."""
        was, now = (self._named(x)["overdispersion"] ** 2 for x in (centre.assay, assay))
        return (1 + self.rows.depth * now) / (1 + self.rows.depth * was)

    def _under_assay(
        self,
        centre: Inputs,
        lines: Lines,
        sites: Sites,
        row: Ints,
        is_likely: np.ndarray,
        assay: Floats,
    ) -> UnderAssay:
        given = self.conditions(centre._replace(assay=assay), centre)
        widening = self._widening(assay, centre)[row]
        own = Sites(sites.start, sites.value.copy(), sites.variance * widening)
        # The sites of likely nodes get the time to suit this assay.
        sweeps = np.where(is_likely, _SWEEPS_IF_LIKELY, 1 + (len(self._span) < _MANY_CLONES))
        logp, slopes, precision = paths.integrate(self.rows, given, lines, own, sweeps, _SETTLED)
        return UnderAssay(
            logp + self._log_ways[lines.clone] - _log_kept(given, lines),
            _sizes_given_reads(centre, lines, sites, slopes, precision),
            self._in_shifts(slopes, sites, row),
            self._log_if_errors_alone(assay),
            given.edge,
            given.blur,
        )

    def _log_if_errors_alone(self, assay: Floats) -> Floats:
        """By clone, the log-probability of its reads if it has no cells, given that it was kept."""
        reads, clones = self._reads, len(self._span)
        if "error_odds" not in self._hierarchy.variables:
            return np.zeros(clones)
        draws = {name: values[None] for name, values in self._named(assay).items()}
        draws["overdispersion"] = np.zeros((1, 1))
        draws["log_odds"] = np.full((1, len(reads.time)), -LARGEST_LOG_ODDS)
        by_row = Emission(reads, draws).log_density(reads.used_rows)[0]
        return np.bincount(reads.clone[reads.visit[reads.used_rows]], by_row, clones)

    def _bends(
        self,
        given: Conditions,
        lines: Lines,
        sites: Sites,
        row: Ints,
        slopes: Floats,
        branches: Groups,
        weight: Floats,
    ) -> Bends:
        gap = lines.pace - branches.sum(weight * lines.pace)[branches.codes]
        middle = branches.least(np.abs(gap))
        start, site = ranges(sites.start, middle)
        of_middle = Sites(start, sites.value[site], sites.variance[site])
        with_size = np.column_stack([np.ones(len(self._basis)), self._basis])
        middle_lines = Lines._make(x[middle] for x in lines)
        precision = paths.precisions(self.rows, given, middle_lines, of_middle, with_size).T
        as_size = precision[0, 1:] / precision[0, 0]
        of_size = as_size[:, branches.codes] * np.add.reduceat(slopes, sites.start[:-1])
        rest = branches.line(self._in_shifts(slopes, sites, row) - of_size, lines.pace, weight)
        return Bends(as_size, *rest, precision[1:, 1:] - as_size[:, None] * precision[0, 1:])

    def draw_paths(
        self, rng: np.random.Generator, inputs: Inputs, centre: Inputs, lines: Lines, sites: Sites
    ) -> Floats:
        """The log odds at every visit, from one line for each clone and its sites at the centre."""
        given, widening = self.conditions(inputs, centre), self._widening(inputs.assay, centre)
        sites = Sites(sites.start, sites.value.copy(), sites.variance * widening)
        if len(self._span) < _MANY_CLONES:  # one sweep suits the sites to this draw
            paths.integrate(self.rows, given, lines, sites, np.ones_like(lines.clone), 0.0)
        normals = rng.normal(size=(2, len(widening)))
        drawn = paths.draw_paths(self.rows, given, lines, sites, normals)
        moved = self._named(inputs.assay - centre.assay).get("sample_effect", np.zeros(0))
        return (drawn - self._shift_by_sample @ moved)[self.row_of_visit]
