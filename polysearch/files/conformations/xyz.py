"""Coordinates in columns: xyz with its count lines, and plain or CSV tables."""

import re
from bisect import bisect_left
from collections.abc import Sequence

import numpy as np

from polysearch.files.columns import Columns, check_rows, numeric_columns, tidy, usual_columns
from polysearch.files.conformations.chains import (
    Chain,
    Contents,
    groups,
    runs,
    split_at_jumps,
    without_loose_kinds,
)
from polysearch.files.text import Text, is_count
from polysearch.model import limits
from polysearch.model.errors import InputError
from polysearch.model.polymer import bond_lengths, looks_closed

_MOST_TITLES = 100  # lines above the data
_AXIS = r"(?:(?:pos|position|coord|coords|coordinate|r|p)[_.-]?)?{}(?:u|pos|coord|[_.(\[/-].*)?"
_FRAME = r"frames?|(?:time_?)?step|time|t|model|snapshot|conf(?:ormation)?|frame_?(?:id|index|no|number)"
_CHAIN = r"(?:chain|mol|molecule|component|polymer|strand|ring)(?:_?(?:id|index|no|number))?|chr|chrom|chromosome"
_ORDER = r"(?:(?:bead|atom|point|monomer|particle)_?)?(?:id|index)|bead|monomer"
_KIND = r"(?:(?:atom|bead)_?)?type|element|species"


def read_columns(text: Text) -> Contents:
    head = tidy(Text(text.name, text.lines[: text.content[:_MOST_TITLES][-1] + 1]))
    for at in head.content:
        words = head.words(at)
        if len(words) == 1 and is_count(words[0]):
            limits.at_most(f"points in {text.name}", int(words[0]), limits.POINTS)
            text = tidy(text)
            return _read_counted(text, [row for row in text.content if row >= at])
        if len(numeric_columns(words)) >= 3 and len(words) - len(numeric_columns(words)) < 2:
            limits.at_most(f"points in {text.name}", len(text.content) - bisect_left(text.content, at), limits.POINTS)
            break
    return _read_table(Columns.find(tidy(text), 3, "three coordinates"))


def _read_counted(text: Text, content: list[int]) -> Contents:
    """Frames of a count, perhaps a comment, and that many rows."""
    counts = [place for place, at in enumerate(content) if is_count(text.lines[at])]
    numeric = usual_columns(text, content, 3)
    notes: list[str] = []
    frames: list[list[int]] = []
    place = 0
    while place < len(content):
        count = int(text.integers([content[place]], [0])[0, 0])
        limits.at_most(f"points in {text.name}", count, limits.POINTS)
        following = bisect_left(counts, place + 2)  # the comment may be a whole number too
        end = counts[following] if following < len(counts) else len(content)
        rows = content[place + 1 : end]
        while rows and not re.search(r"\d", text.lines[rows[-1]]):
            rows.pop()
        like_a_row = bool(rows) and numeric_columns(text.words(rows[0])) == numeric
        repeats = like_a_row and text.lines[rows[0]] == text.lines[rows[-1]]
        if like_a_row and not repeats and len(rows) == count + 1 and rows[0] == content[place] + 1:
            notes[:] = [f"Line {rows[0] + 1} of {text.name} is taken as the comment of an xyz file, not as a point."]
            like_a_row = False
        for _ in range(_MOST_TITLES):
            if not rows or like_a_row or (len(rows) <= count and len(numeric_columns(text.words(rows[0]))) > 1):
                break
            del rows[0]
            like_a_row = bool(rows) and numeric_columns(text.words(rows[0])) == numeric
        if not rows or not numeric or len(rows) not in (count, count + repeats):
            message = f"{count:,} points are declared, and {len(rows):,} rows follow. Correct the count or the rows."
            raise text.error(content[place], message)
        frames.append(rows)
        place = end
    everything = [at for rows in frames for at in rows]
    check_rows(text, everything, numeric)
    columns = _declared_columns(text, frames[0][0]) or _coordinate_columns(text, frames[0], numeric, counted=True)
    points = np.split(text.numbers(everything, columns), np.cumsum([len(rows) for rows in frames])[:-1])
    if columns[0] > 0 and len({*map(len, frames)}) == 1:
        keep = without_loose_kinds(text.name, points[0], text.column(frames[0], columns[0] - 1), notes)
        points = [frame[keep] for frame in points]
    return Contents("xyz", split_at_jumps([Chain("1", points)]), notes)


def _declared_columns(text: Text, first_row: int) -> Sequence[int]:
    """Where the comment line of extended xyz puts the positions."""
    declared = re.search(r"Properties=((?:\w+:\w:\d:)*)pos:R:3", text.lines[first_row - 1], re.IGNORECASE)
    if declared is None:
        return ()
    first = sum(map(int, declared[1].split(":")[2::3]))
    return range(first, first + 3)


def _coordinate_columns(text: Text, rows: list[int], numeric: tuple[int, ...], counted: bool) -> Sequence[int]:
    """The three columns that are left without row numbers, types, radii and the like."""
    if len(numeric) == 3 or (counted and numeric[:3] == (1, 2, 3)):
        return numeric[:3]
    if len(numeric) <= 50:
        values = text.numbers(rows, numeric)
        whole = (values == np.round(values)).all(axis=0)
        constant = np.ptp(values, axis=0) == 0
        rising = (np.diff(values, axis=0) >= 0).all(axis=0)
        label = np.asarray(whole if not whole.all() else rising)
        first = 0
        while len(numeric) - first > 3 and label[first]:
            first += 1
        if (label | constant)[first + 3 :].all() or (counted and first == 1):
            return numeric[first : first + 3]
    raise text.error(
        rows[0], f"it is not plain which of these {len(numeric)} numbers are coordinates. Head the columns with x y z."
    )


def _named(names: list[str], pattern: str) -> list[int]:
    return [column for column, name in enumerate(names) if re.fullmatch(pattern, name)]


def _header(table: Columns) -> tuple[list[str], list[int]]:
    """The names of the columns and the places of x, y and z among them, if a header gives them."""
    width = len(table.text.words(table.rows[0]))
    for names in table.headers():
        axes = [_named(names, axis) or _named(names, _AXIS.format(axis)) for axis in "xyz"]
        columns = [found[0] for found in axes if len(found) == 1]
        if len(names) < width or any(name[-1] == ":" for name in names):
            continue
        if len(columns) == 3 and ({*columns} <= {*table.numeric} or len(names) == width):
            return names, columns
        if len(columns) >= 2 and min(columns) > 0 and _named(names[:1], _ORDER + r"|\(empty\)"):
            raise table.text.error(table.rows[0], "one of x, y and z is missing. Add that column.")
    return [], []


def _read_table(table: Columns) -> Contents:
    text, rows = table.text, table.rows
    names, columns = _header(table)
    if not columns and len(rows) == 3 and len(table.numeric) > 6:
        limits.at_most(f"points in {text.name}", len(table.numeric), limits.POINTS)
        return Contents("columns", [Chain("1", [text.numbers(rows, table.numeric).T])])
    columns = columns or list(_coordinate_columns(text, rows, table.numeric, counted=False))
    points = text.numbers(rows, columns)
    notes: list[str] = []

    def labels(pattern: str) -> np.ndarray | None:
        return next((np.array(text.column(rows, column)) for column in _named(names, pattern)), None)

    frames = np.split(np.arange(len(rows)), table.frame_starts)
    if (times := labels(_FRAME)) is not None and len(np.unique(times)) <= len(rows) // 2:
        frames = groups(times)
    for column in _named(names, _ORDER)[:1]:
        if column in table.numeric:
            ids = text.numbers(rows, [column])[:, 0]
            frames = [each[np.argsort(ids[each])] if len({*ids[each]}) == len(each) else each for each in frames]
    owners = labels(_CHAIN)
    if owners is None and columns[0] > 0 and text.lines[rows[0]].lower().startswith("chr"):
        owners = np.array(text.column(rows, 0))
    if owners is not None and len(np.unique(owners)) > 1:
        return Contents("columns", _by_owner(text.name, points, frames, owners), notes)
    if len(frames) > 1:
        return Contents("columns", split_at_jumps([Chain("1", [points[each] for each in frames])]), notes)
    kinds = labels(_KIND) if names else text.column(rows, columns[0] - 1) if columns[0] > 0 else None
    keep = frames[0]
    if kinds is not None:
        keep = keep[without_loose_kinds(text.name, points[keep], [kinds[row] for row in keep], notes)]
    blocks = _blocks(text, [rows[row] for row in keep], points[keep], range(columns[0] if not names else 0))
    chains = [Chain(str(number), [block]) for number, block in enumerate(blocks, 1)]
    return Contents("columns", split_at_jumps(chains), notes)


def _by_owner(file: str, points: np.ndarray, frames: list[np.ndarray], owners: np.ndarray) -> list[Chain]:
    first = owners[frames[0]]
    if any(not np.array_equal(owners[each], first) for each in frames):
        raise InputError(f"The frames of {file} hold different chains. Save the chain that you want on its own.")
    return [Chain(str(first[part[0]]), [points[each[part]] for each in frames]) for part in groups(first)]


def _blocks(text: Text, rows: list[int], points: np.ndarray, label_columns: range) -> list[np.ndarray]:
    """Empty lines, or a change in a leading column, part chains only if the points agree: they may mean nothing."""
    candidates = [np.flatnonzero(np.diff(rows) > 1) + 1]
    for column in label_columns:
        cells = np.array(text.column(rows, column))
        candidates += [np.array([run[0] for run in runs(cells)[1:]], int), np.flatnonzero(cells == cells[0])[1:]]
    bonds = bond_lengths(points, False)
    for starts in candidates:
        if len(starts) and np.diff(starts, prepend=0, append=len(points)).min() >= 3:
            blocks = np.split(points, starts)
            apart = bonds[starts - 1].max() > 1.5 * np.delete(bonds, starts - 1).max()
            if apart or all(len(block) >= 12 and looks_closed(block) for block in blocks):
                return blocks
    return [points]
