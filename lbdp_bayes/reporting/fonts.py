"""Fonts for names in scripts that matplotlib's own font lacks."""

import unicodedata
from functools import cache

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

from lbdp_bayes._errors import some, warn

NO_FONT = "No installed font can draw"
_IN_NOTO_CJK = {"CJK", "HIRAGANA", "KATAKANA", "HANGUL", "FULLWIDTH", "IDEOGRAPHIC"}


@cache
def _characters_of(path: str) -> frozenset[int]:
    try:
        font = FT2Font(path)
    except (OSError, RuntimeError):
        return frozenset()
    return frozenset(font.get_charmap() if font.scalable else ())


@cache
def _system_fonts() -> list[str]:
    """Regular sans-serif ones come first. matplotlib's own list may be older than they are."""
    paths = font_manager.findSystemFonts()
    return sorted(paths, key=lambda x: ("Sans" not in x, "Regular" not in x, x))


@cache
def _family_of(path: str) -> str:
    font_manager.fontManager.addfont(path)
    return FT2Font(path).family_name


@cache
def _family_with(character: str) -> str | None:
    having = (path for path in _system_fonts() if ord(character) in _characters_of(path))
    return next(map(_family_of, having), None)


def _font_to_install(character: str) -> str:
    script = unicodedata.name(character, "CJK").split()[0]
    return "Noto Sans CJK" if script in _IN_NOTO_CJK else f"Noto Sans {script.capitalize()}"


def use_fallback_fonts(figure: Figure) -> None:
    """Give each text the installed fonts that it needs, and warn of any that there are not."""
    undrawn: dict[str, None] = {}
    for text in (x for x in figure.findobj(Text) if not x.get_text().isascii()):
        drawn = _characters_of(str(font_manager.findfont(text.get_fontproperties())))
        families = {
            x: _family_with(x) for x in text.get_text() if ord(x) not in drawn and x != "\n"
        }
        text.set_fontfamily(
            [*text.get_fontfamily(), *dict.fromkeys(filter(None, families.values()))]
        )
        undrawn |= {character: None for character, family in families.items() if family is None}
    if undrawn:
        fonts = some(dict.fromkeys(map(_font_to_install, undrawn)))
        warn(f"{NO_FONT} {some(undrawn)}. Install one that can, such as {fonts}.")
