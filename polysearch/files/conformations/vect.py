"""Geomview's VECT: counts of lines, vertices and colours, then the vertices, in free layout."""

import numpy as np

from polysearch.files.conformations.chains import Chain, Contents
from polysearch.files.text import Text
from polysearch.model import limits
from polysearch.model.errors import InputError


def read_vect(text: Text) -> Contents:
    start = text.find(r"VECT(?:\s|$)")[0]
    words = [word for at in text.content if at >= start for word in text.lines[at].partition("#")[0].split()][1:]
    cut_short = InputError(f"{text.name} ends before all that its VECT header declares. Copy it again.")
    try:
        lines, total = int(words[0]), int(words[1])
        sizes = [int(word) for word in words[3 : 3 + max(lines, 0)]]
    except IndexError:
        raise cut_short from None
    except ValueError:
        raise text.error(start, "whole numbers of lines and of vertices must follow. Correct the header.") from None
    limits.at_most(f"points in {text.name}", total, limits.POINTS)
    if lines < 1 or 0 in sizes or sum(map(abs, sizes)) != total:
        raise text.error(start, f"the vertices of its lines do not add up to {total:,}. Correct the header.")
    first = 3 + 2 * lines
    if len(words) < first + 3 * total:
        raise cut_short
    # Colours have four numbers each, so a lost or added vertex shows in what is left over.
    if (len(words) - first - 3 * total) % 4:
        raise InputError(f"{text.name} does not hold the {total:,} vertices that it declares. Correct its header.")
    vertices = Text(
        f"The list of vertices in {text.name}",
        [" ".join(words[first + 3 * k : first + 3 * k + 3]) for k in range(total)],
    )
    points = vertices.numbers(range(total), range(3))
    parts = np.split(points, np.cumsum(np.abs(sizes))[:-1])
    chains = [
        Chain(str(number), [part], size < 0, f"its VECT count is {'negative' if size < 0 else 'positive'}")
        for number, (size, part) in enumerate(zip(sizes, parts, strict=True), 1)
    ]
    return Contents("VECT", chains)
