"""What the HTML pages share: their templates, and figures as text."""

import base64
import io
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import matplotlib.pyplot as plt

from lbdp_bayes._errors import InputError
from lbdp_bayes._files import PathLike, write_text
from lbdp_bayes.reporting.fonts import NO_FONT
from lbdp_bayes.results.methods_text import methods_parts
from lbdp_bayes.results.record import Record

# In inches. On a phone a wider figure scrolls, since it would be too small to read.
_WIDE = 7.5

# A caption, and the function that draws its figure.
type Planned = tuple[str, Callable[[], Any]]


class Picture(NamedTuple):
    """`png` is in base64. If there is no figure it is empty, and the caption says why."""

    caption: str
    png: str
    is_wide: bool = False


def picture(planned: Planned) -> Picture:
    """Draw a figure for a page. A font that is missing is named in its caption."""
    caption, draw = planned
    with warnings.catch_warnings(record=True, action="always") as caught, plt.ioff():
        try:
            figure = draw().get_figure(root=True)
        except InputError as error:
            return Picture(f"{caption} Not drawn: {error.cause}", "")
        png = io.BytesIO()
        figure.savefig(png, format="png", dpi=150, metadata={"Software": None})
        plt.close(figure)
    of_fonts = (str(x.message) for x in caught if str(x.message).startswith(NO_FONT))
    encoded, is_wide = base64.b64encode(png.getvalue()).decode(), figure.get_figwidth() > _WIDE
    return Picture(" ".join([caption, *of_fonts]), encoded, is_wide)


def write_page(path: PathLike, template: str, record: Record, **values: Any) -> None:
    """Fill in a template that extends `page.html`, which ends with the fit's methods."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    paragraphs, citations = methods_parts(record)
    page = environment.get_template(template).render(
        methods=paragraphs,
        citations=citations,
        priors=record.specification.priors,
        versions=record.versions,
        unit=record.arrays.scales.rate_unit,
        time_unit=record.arrays.scales.time_unit or "units of time",
        **values,
    )
    write_text(path, page)
