"""The atom records of PDB and mmCIF files."""

import re
from bisect import bisect
from itertools import groupby

import numpy as np

from polysearch.files.columns import EMPTY
from polysearch.files.conformations.chains import Chain, Contents
from polysearch.files.conformations.molecules import Atom, find_chains
from polysearch.files.notes import shown
from polysearch.files.text import Text, is_number
from polysearch.model import limits
from polysearch.model.errors import InputError

_Model = tuple[list[Atom], np.ndarray]  # models of one size share one list of atoms

_FIELD = re.compile(r" *-?\d*\.\d+")
# For each field of an Atom and then the model, the names that mmCIF may give it, best first.
_TAGS = [
    ("id",),
    ("label_atom_id", "auth_atom_id"),
    ("label_alt_id",),
    ("label_comp_id", "auth_comp_id"),
    ("auth_seq_id", "label_seq_id", "seq_id_begin"),
    ("pdbx_pdb_ins_code",),
    ("auth_asym_id", "label_asym_id", "asym_id"),
    ("label_asym_id",),
    ("pdbx_pdb_model_num", "ihm_model_id", "model_id"),
]


def _in_columns(line: str) -> bool:
    return all(_FIELD.fullmatch(line, start, start + 8) for start in (30, 38, 46)) and line[29] == " "


def _atom_by_columns(line: str, part: int) -> tuple[Atom, str]:
    """An atom and its coordinates."""
    fields = [line[start:end].strip() for start, end in ((6, 11), (12, 16), (16, 17), (17, 21), (22, 26), (26, 27))]
    segment = line[72:76].strip()
    atom = Atom._make([*fields, line[21:22].strip() or segment, f"{part} {segment}"])
    return atom, " ".join(line[start : start + 8].strip() or EMPTY for start in (30, 38, 46))


def _atom_by_words(line: str, part: int) -> tuple[Atom, str]:
    """Programs for bead models often miss the format's columns, which is why gemmi is not used for PDB."""
    words = line[6 if line.startswith("HETATM") else 4 :].split()
    first = next((k for k, word in enumerate(words) if k > 2 and "." in word), len(words))
    coordinates = words[first : first + 3]
    if len(coordinates) < 3 or not all(map(is_number, coordinates)):
        return _atom_by_columns(line, part)
    place = "".join(words[3:first])
    chain = place[0] if place[:1].isalpha() else ""
    return Atom(words[0], words[1], "", words[2], place, "", chain, str(part)), " ".join(coordinates)


def read_pdb(text: Text) -> Contents:
    records = np.array(text.find(r"ATOM[\s\d]|HETATM"), int)
    sections = [
        rows.tolist() for rows in np.split(records, np.searchsorted(records, text.find("MODEL|END"))) if len(rows)
    ]
    limits.at_most(f"atoms in {text.name}", max(map(len, sections), default=0), limits.POINTS)
    lines = [line.upper() if line[:1].islower() else line for line in text.lines]
    parse = _atom_by_columns if all(_in_columns(lines[at]) for at in records) else _atom_by_words
    ends_of_chains = text.find("TER")
    coordinates = Text(text.name, lines.copy())
    models: list[_Model] = []
    for rows in sections:
        atoms = []
        for at in rows:
            atom, coordinates.lines[at] = parse(lines[at], bisect(ends_of_chains, at))
            atoms.append(atom)
        like_first = models and len(atoms) == len(models[0][0])
        models.append((models[0][0] if like_first else atoms, coordinates.numbers(rows, range(3))))
    bonds = []
    for at in text.find("CONECT"):
        serials = lines[at][6:].split()
        if any(len(serial) > 6 for serial in serials):
            serials = [lines[at][start : start + 5].strip() for start in range(6, len(lines[at]), 5)]
        bonds += [(serials[0], other) for other in serials[1:]]
    return _contents("PDB", text.name, models, bonds)


def _loops(text: Text, category: str) -> list[str]:
    """Each loop of a category as a document of its own, since the rest of a bead model's file is often not valid."""
    marks = text.find(r"loop_|data_|_")
    documents = []
    for place, at in enumerate(marks[:-1]):
        if text.lines[at].lower() == "loop_" and text.lines[marks[place + 1]].lower().startswith(category):
            after = (mark for mark in marks[place + 1 :] if not text.lines[mark].lower().startswith(category))
            documents.append("\n".join(["data_atoms", *text.lines[at : next(after, len(text.lines))]]))
    return documents


def read_mmcif(text: Text) -> Contents:
    from gemmi import cif

    models: list[_Model] = []
    for document in _loops(text, "_atom_site.") or _loops(text, "_ihm_sphere_obj_site."):
        limits.require_memory(f"Reading {text.name}", 30 * len(document), "Save fewer models or atoms.")
        try:
            loop = cif.read_string(document).sole_block()[0].loop
        except (ValueError, RuntimeError, IndexError) as error:
            cause = shown(str(error).rpartition(": ")[2], 80)
            raise InputError(f"The table of atoms in {text.name} is damaged ({cause}). Copy it again.") from None
        tags, values = [tag.lower().partition(".")[2] for tag in loop.tags], loop.values
        columns = {tag: values[place :: len(tags)] for place, tag in enumerate(tags)}
        if not all(f"cartn_{axis}" in columns for axis in "xyz") or not values:
            raise InputError(f"{text.name} has no Cartn_x, Cartn_y and Cartn_z. Save it with Cartesian coordinates.")
        count = len(columns["cartn_x"])
        lines = [" ".join(row) for row in zip(*(columns[f"cartn_{axis}"] for axis in "xyz"), strict=True)]
        points = Text(f"The table of atoms in {text.name}", lines).numbers(range(count), range(3))
        *fields, numbers = (_field(columns, names, count) for names in _TAGS)
        members: dict[str, list[int]] = {}
        for row, model in enumerate(numbers):
            members.setdefault(model, []).append(row)
        for rows in members.values():
            limits.at_most(f"atoms in {text.name}", len(rows), limits.POINTS)
            if models and len(rows) == len(models[0][0]):
                atoms = models[0][0]
            else:
                atoms = [Atom._make(field[row] for field in fields) for row in rows]
            models.append((atoms, points[rows]))
    return _contents("mmCIF", text.name, models, [])


def _field(columns: dict[str, list[str]], names: tuple[str, ...], count: int) -> list[str]:
    """The first of the named columns that is filled in, without quotes."""
    for name in names:
        if any(value not in ".?" for value in columns.get(name, [])):
            return ["" if value in ".?" else value[1:-1] if value[0] in "\"'" else value for value in columns[name]]
    return [""] * count


def _contents(format: str, file: str, models: list[_Model], bonds: list[tuple[str, str]]) -> Contents:
    """Models may differ in their water and the like, as long as they hold the same chains."""
    if not models:
        raise InputError(f"{file} holds no atoms. Check that it was saved completely.")
    notes: list[str] = []
    chains: list[Chain] = []
    done = 0
    for _, run in groupby(models, lambda model: id(model[0])):
        atoms, frames = zip(*run, strict=True)
        found = find_chains(file, atoms[0], list(frames), bonds, [] if done else notes)
        if done and [len(chain.frames[0]) for chain in found] != [len(chain.frames[0]) for chain in chains]:
            raise InputError(
                f"Frame {done} of {file} holds other chains than the first. Save the model that you want on its own."
            )
        for chain, more in zip(chains, found, strict=False):
            chain.frames.extend(more.frames)
        chains = chains or found
        done += len(frames)
    return Contents(format, chains, notes)
