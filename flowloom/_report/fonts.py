"""Finds installed fonts for the characters that matplotlib's own lacks, such as Chinese ones."""

import logging
from contextlib import suppress

from matplotlib import font_manager
from matplotlib.ft2font import FT2Font

_USUAL = "DejaVu Sans"


def fonts_for(text: str) -> list[str]:
    """Return the families to try in turn. Characters that no font has are logged."""
    families = [_USUAL]
    missing = {character for character in text if character.isprintable() and not character.isascii()}
    missing -= _covered(font_manager.findfont(_USUAL), missing)
    # The system is asked, since matplotlib's list of fonts dates from its first run.
    for file in sorted(font_manager.findSystemFonts()) if missing else ():
        if covered := _covered(file, missing):
            font_manager.fontManager.addfont(file)
            families.append(FT2Font(file).family_name)
            missing -= covered
    if missing:
        logging.getLogger("flowloom").warning(
            "no installed font has %s, so the picture shows boxes; install one, such as fonts-noto",
            " ".join(sorted(missing)[:10]),
        )
    return families


def _covered(file: str, characters: set[str]) -> set[str]:
    if characters:
        with suppress(OSError, RuntimeError):
            font = FT2Font(file)
            if font.scalable:
                return {character for character in characters if font.get_char_index(ord(character))}
    return set()
