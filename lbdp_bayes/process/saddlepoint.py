"""The saddlepoint approximation of Davison, Hautphenne and Kraus (2021).

One cell's generating function is f(s) = (1 + (μg − 1)d)/(1 + λgd), with d = 1 − s. Solving for d
rather than s keeps full precision when turnover is large.
"""

import math

from lbdp_bayes.process.compiled import kernel
from lbdp_bayes.process.exact import exact_logp
from lbdp_bayes.process.moments import LOG_TWO_PI, growth_integral


@kernel
def saddlepoint_logp(end: float, start: float, dt: float, birth: float, death: float) -> float:
    """The approximate log-probability of start → end."""
    at_edge = (death == 0 and end <= start) or (birth == 0 and end >= start)
    if start == 0 or end == 0 or at_edge:
        # No saddlepoint exists at the edge of the support, where the exact value is one term.
        if end == start and start > 0:
            return -(birth + death) * start * dt
        return exact_logp(0.0, start, dt, birth, death)[0] if end == 0 else -math.inf

    g, mean, _ = growth_integral(dt, birth - death)
    births, deaths, ratio = birth * g, death * g, end / start
    square = ratio * births * (deaths - 1)
    linear = ratio * (births + deaths) + mean - ratio
    root = math.sqrt(linear * linear + 4 * square * (mean - ratio))
    d = 2 * (mean - ratio) / (linear + root) if linear > 0 else (root - linear) / (2 * square)

    above, below = (deaths - 1) * d, births * d
    curvature = end * ((1 - d) * births / (1 + below) + deaths / (1 + above))
    exponent = start * (math.log1p(above) - math.log1p(below)) - end * math.log1p(-d)
    logp = exponent - (LOG_TWO_PI + math.log(curvature)) / 2
    if end == start and curvature < 1:
        # With hardly any events the approximation grows without bound, and would drag an MLE to 0.
        return min(logp, exact_logp(end, start, dt, birth, death)[0])
    return logp
