"""Telling a file's format from its content."""

from typing import Any

from polysearch.files.atomic import PathLike
from polysearch.files.columns import sample, tidy, usual_columns
from polysearch.files.text import NPY_MAGIC, Text, is_count, is_number, read_bytes
from polysearch.model.errors import InputError

# How a line near the start gives a format away. The first that is found decides.
_SIGNS = {
    "LAMMPS dump": r"ITEM: *(?:TIMESTEP|NUMBER OF ATOMS|ATOMS)",
    "GenBank": r"LOCUS\s.*\b(?:bp|aa|DNA)\b",
    "EMBL": r"ID\s.*\d\s+BP\.",
    "MEME": r"MEME version|letter-probability matrix|<MEME\s",
    "TRANSFAC": r"P[O0](?:\s+[ACGT]){4}\b",
    "wig": r"(?:variable|fixed)Step\s",
    "VECT": r"VECT(?:\s*$|\s+[\d#])",
    "oxDNA": r"b\s*=\s*\S+\s+\S+\s+\S+$",
    "oxDNA topology": r"\d+\s+\d+\s+5->3",
    "mmCIF": r"_atom_site\.|_entry\.id|_ihm_",
    "PDB": r"(?:ATOM\s|HETATM)\s*[\w*]+\s+\d?[A-Z]\S*\s+[A-Z0-9]\S*\s|(?:SEQRES|CRYST1|REMARK)\s+\d",
    "LAMMPS data": r"\S+\s+\S+\s+xlo\s+xhi|\S+\s+\S+\s+\S+\s+avec",
}
_KINDS = {
    **dict.fromkeys(["GenBank", "EMBL", "FASTA", "plain sequence"], "sequence"),
    **dict.fromkeys(["MEME", "TRANSFAC", "JASPAR", "pfm"], "motif"),
    **dict.fromkeys(["wig", "bedGraph", "BED", "two columns"], "track"),
}
_HEAD = 3000  # lines that are looked at
BASE_ROW = r'"?[ACGTU]["\s:|\[,;]+[-\d.]'
TRACK_HEADER = r"(?:track|browser)(?:\s|$)"


def kind_of_format(format: str) -> str:
    return _KINDS.get(format, "conformation")


def text_format(text: Text) -> str:
    """The name of the format. What is nothing else is taken for columns of coordinates."""
    head = Text(text.name, [line[:2000] for line in text.lines[: text.content[:_HEAD][-1] + 1]])
    for format, sign in _SIGNS.items():
        if head.find(sign):
            return format
    letters = r"[\d\s]*[A-Z*-][A-Z\s*-]*$"
    if titles := head.find(">"):
        below = [at for at in head.content if at > titles[0] and not head.lines[at].startswith((">", ";"))]
        if 2 * len(head.find(letters, below)) > len(below):
            return "FASTA"
    if len(head.find(r"[\d\s]*[ACGTUN][ACGTUNRYSWKMBDHV\s]*$")) == len(head.content):
        return "plain sequence"
    return _table_format(tidy(head), titled=bool(titles))


def _table_format(text: Text, titled: bool) -> str:
    rows = [words for words in map(text.words, sample(text.content)) if any(map(is_number, words))]
    lettered = [text.lines[at][0].upper() for at in text.find(BASE_ROW)]
    if titled or (len(lettered) >= 4 and len(set(lettered[:4])) == 4 and len(rows) <= len(lettered) + 2 <= 8):
        return "JASPAR" if lettered or rows else "FASTA"
    if text.find(r"pos\w*(?:\s+[ACGT]){4}$") or _is_matrix(
        [words for words in rows if all(map(is_number, words))], len(text.content)
    ):
        return "pfm"

    def mostly(found: list[Any]) -> bool:
        return 2 * sum(map(bool, found)) > len(found)

    linked = mostly([len(words) >= 4 and all(word.lstrip("-").isdigit() for word in words[2:4]) for words in rows])
    if (
        linked
        and text.find(r"\d+\s+\d+(?:(?:\s+\d+){3})?$", text.content[:5])
        and text.find(r"1\s+\S+\s+-?\d+\s+-?\d+$")
    ):
        return "oxDNA topology"
    named_xyz = text.find(r"(?=.*\bx\b)(?=.*\by\b)(?=.*\bz\b)", range(min(len(text.lines), 20)))
    if not named_xyz and (text.find(TRACK_HEADER) or mostly([_is_interval(words) for words in rows])):
        return "bedGraph" if mostly([len(words) == 4 and is_number(words[3]) for words in rows]) else "BED"
    return "two columns" if len(usual_columns(text, text.content, 2)) == 2 else "columns"


def _is_interval(words: list[str]) -> bool:
    """A chromosome, a start and an end, as against an element and a point of a lattice."""
    if len(words) < 3 or is_number(words[0]) or (len(words) == 4 and len(words[0]) <= 2 and is_count(words[3])):
        return False
    start, end = (word.replace(",", "").removesuffix(".0") for word in words[1:3])
    return is_count(start) and is_count(end) and int(start) <= int(end)


def _is_matrix(rows: list[list[str]], lines: int) -> bool:
    """Four rows or columns, never negative, that add up to about the same at each position."""
    try:
        values = [[float(word.replace(",", ".")) for word in words] for words in rows]
    except ValueError:
        return False
    if len({len(row) for row in values}) != 1 or lines > len(rows) + 5 or min(map(min, values)) < 0:
        return False
    if len(values) == 4 and len(values[0]) > 4:
        return True
    sums = [sum(row) for row in values]
    # Coordinates far from the origin add up to about the same, too.
    rough = max(sums) < 1.05 or all(value.is_integer() for row in values for value in row)
    return len(values[0]) == 4 and len(values) > 3 and 0 < (0.97 if rough else 0.9999) * max(sums) <= min(sums)


def require_kind(text: Text, kind: str) -> str:
    """The format, which must be of this kind."""
    format = text_format(text)
    if kind_of_format(format) != kind:
        found = "in no known format" if format == "columns" else f"a {kind_of_format(format)} ({format})"
        known = ", ".join(name for name, its_kind in _KINDS.items() if its_kind == kind)
        raise InputError(f"{text.name} is {found}, and a {kind} is needed here. Give one of: {known}.")
    return format


def identify(path: PathLike) -> str:
    """One of "conformation", "sequence", "motif" and "track"."""
    data = read_bytes(path)
    return "conformation" if data.startswith(NPY_MAGIC) else kind_of_format(text_format(Text.decode(str(path), data)))


def describe(path: PathLike) -> dict[str, Any]:
    """What a sequence, motif or track holds, as plain JSON values."""
    from polysearch.files import motifs, sequences, tracks

    text = Text.read(path)
    format = text_format(text)
    kind = kind_of_format(format)
    if kind == "conformation":
        raise InputError(f"{path} is no sequence, motif or track. Read it with read_polymer.")
    reader = {"sequence": sequences.describe, "motif": motifs.describe, "track": tracks.describe}[kind]
    return {"kind": kind, "format": format, **reader(text, format)}
