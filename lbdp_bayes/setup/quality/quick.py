"""A quick count of likely false calls, for `lbdp check`."""

import numpy as np
import pandas as pd

from lbdp_bayes._errors import InputError, announces_wait
from lbdp_bayes.cohort.cohort import Cohort, arrays_of, subset
from lbdp_bayes.setup.arms import EVERYONE
from lbdp_bayes.setup.quality.weighing import false_calls_in_words, suspect_samples_in_words, weigh
from lbdp_bayes.setup.selection import settle_selection

_MOST_CLONES = 2000


@announces_wait("weighing the calls")
def quality_in_words(cohort: Cohort) -> str:
    """Nothing for a table with no reads. Of a large cohort, only some people are weighed."""
    if not arrays_of(cohort).has_reads or len(arrays_of(cohort).clones) < 2:
        return ""
    try:
        applied = settle_selection(cohort, "auto", "reads")
        cohort, arrays = applied.cohort, arrays_of(applied.cohort)
        if (stride := -(-len(arrays.clones) // _MOST_CLONES)) > 1:
            person = arrays.groups("individual" if len(arrays.people) > stride else "clone").codes
            cohort = subset(cohort, np.asarray(person % stride == 0)[arrays.clone[arrays.visit]])
        quality = weigh(cohort, applied.rule, pd.Series(EVERYONE, arrays_of(cohort).clones.index))
    except InputError as error:
        return f"The calls cannot be weighed. {error.cause}"
    part = f"That is among one person in {stride}." * (stride > 1)
    return " ".join(
        filter(None, [false_calls_in_words(quality), suspect_samples_in_words(quality), part])
    )
