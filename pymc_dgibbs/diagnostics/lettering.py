"""Write the user's names and labels on a plot as they are spelled.

Matplotlib reads what stands between dollar signs as mathematics, and leaves a label with a leading
underscore out of the legend.
"""

from typing import Any
from weakref import WeakKeyDictionary

#: The properties of a matplotlib text that is shown letter for letter.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}

_names: WeakKeyDictionary[Any, str] = WeakKeyDictionary()


def name_series(artist: Any, name: str) -> None:
    """Name an artist in `legend`. Its label is escaped, for a legend that the user makes later."""
    _names[artist] = name
    artist.set_label((" " if name.startswith("_") else "") + name.replace("$", r"\$"))


def legend(ax: Any, **options: Any) -> None:
    """Draw the legend of all that is on `ax`. Labels that are not ours keep their mathematics."""
    handles, labels = ax.get_legend_handles_labels()
    texts = ax.legend(handles, labels, **options).get_texts()
    for handle, text in zip(handles, texts, strict=True):
        # A bar chart's handle is a tuple, to which there are no weak references.
        if not isinstance(handle, tuple) and handle in _names:
            text.set(text=_names[handle], **LITERAL)
