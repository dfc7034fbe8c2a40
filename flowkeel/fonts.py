"""Finds fonts for the names in a figure that matplotlib's own font lacks, such as Chinese ones."""

import contextlib
import warnings
from pathlib import Path
from typing import Any

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.text import Text

from flowkeel.errors import InputWarning


def _lacking(font_file: str, characters: set[str]) -> set[str]:
    font = font_manager.get_font(font_file)
    return {character for character in characters if not font.get_char_index(ord(character))}


def _fallbacks(missing: set[str]) -> tuple[list[str], set[str]]:
    """The families of this machine's fonts that have some of the characters, and those that none has."""
    families = []
    for file in sorted(font_manager.findSystemFonts(), key=lambda file: ("Regular" not in file, file)):
        with contextlib.suppress(OSError, RuntimeError, NotImplementedError):  # a font that it cannot use
            if missing and (left := _lacking(file, missing)) != missing:
                font_manager.fontManager.addfont(file)  # its own list may be older than the font
                families.append(font_manager.get_font(file).family_name)
                missing = left
    return families, missing


def save_figure(figure: Figure, path: Path, **options: Any) -> None:
    """Save a figure, with further fonts where its text needs them. What no font has is an InputWarning."""
    texts = [text for text in figure.findobj(Text) if not text.get_text().isascii()]
    characters = {character for text in texts for character in text.get_text() if character.isprintable()}
    missing = _lacking(font_manager.findfont(font_manager.FontProperties()), characters)
    families, missing = _fallbacks(missing) if missing else ([], missing)
    for text in texts if families else ():
        text.set_fontfamily([*text.get_fontfamily(), *families])
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(path, **options)
    if missing:
        warnings.warn(
            f"{path}: no font on this machine has {''.join(sorted(missing)[:10])}, so these are drawn as "
            "boxes; "
            "install one, such as the package fonts-noto-cjk",
            InputWarning,
            stacklevel=2,
        )
