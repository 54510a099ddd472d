"""Hold-out scores on the SardiNIA cohort, for a hidden last visit and a hidden middle one."""

from common import real_data, show

import lbdp_bayes as lb

if __name__ == "__main__":
    cohort = lb.read_cohort(real_data())
    checks = {
        visit: lb.holdout(cohort, visit, seed=1, progress=False) for visit in ("last", "middle")
    }
    show(
        [
            {
                "Hidden visit": visit,
                **check.scores,
                "one randomisation": check.table["pit"].between(0.05, 0.95).mean(),
                "clean": check.fit.diagnostics.ok,
            }
            for visit, check in checks.items()
        ]
    )
