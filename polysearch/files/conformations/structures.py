"""The atom records of PDB and mmCIF files."""

import re

import numpy as np

from polysearch.files.conformations.chains import Contents
from polysearch.files.conformations.molecules import Atom, find_chains
from polysearch.files.notes import shown
from polysearch.files.text import Text, is_number
from polysearch.model import limits
from polysearch.model.errors import InputError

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


def _pdb_atom(line: str, part: int) -> tuple[Atom, str]:
    """An atom and its coordinates. Programs for bead models often miss the format's columns, so gemmi is not used."""
    fields = [line[30:38], line[38:46], line[46:54]]
    in_columns = all(map(_FIELD.fullmatch, fields)) and line[29] == " "
    words = line[6:].split()
    first = next((k for k, word in enumerate(words) if k > 2 and is_number(word) and not word.isdigit()), len(words))
    if in_columns or not (len(words) >= first + 3 and all(map(is_number, words[first : first + 3]))):
        chain = line[21:22].strip() or line[72:76].strip()
        atom = Atom(
            line[6:11].strip(),
            line[12:16].strip(),
            line[16:17].strip(),
            line[17:21].strip(),
            line[22:27],
            chain,
            f"{part} {line[72:76]}",
        )
        return atom, " ".join(field.strip() or "(empty)" for field in fields)
    place = "".join(words[3:first])
    chain = place[0] if place[:1].isalpha() else ""
    return Atom(words[0], words[1], "", words[2], place, chain, str(part)), " ".join(words[first : first + 3])


def read_pdb(text: Text) -> Contents:
    models: list[list[int]] = [[]]
    atoms: list[Atom] = []
    bonds = []
    coordinates = [""] * len(text.lines)
    part = 0
    for at in text.content:
        line = text.lines[at].upper() if text.lines[at][0].islower() else text.lines[at]
        if line.startswith(("ATOM ", "ATOM\t", "HETATM")) or (line.startswith("ATOM") and line[4:5].isdigit()):
            atom, coordinates[at] = _pdb_atom(line, part)
            models[-1].append(at)
            if len(models) == 1:
                atoms.append(atom)
                limits.at_most(f"atoms in {text.name}", len(atoms), limits.POINTS)
        elif line.startswith("TER"):
            part += 1
        elif line.startswith(("MODEL", "END")) and models[-1]:
            models.append([])
        elif line.startswith("CONECT"):
            serials = line[6:].split()
            if any(len(serial) > 6 for serial in serials):
                serials = [line[start : start + 5].strip() for start in range(6, len(line), 5)]
            bonds += [(serials[0], other) for other in serials[1:]]
    numbers = Text(text.name, coordinates)
    frames = [numbers.numbers(rows, range(3)) for rows in models if rows]
    return _contents("PDB", text.name, atoms, frames, bonds)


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

    atoms: list[Atom] = []
    frames: list[np.ndarray] = []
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
        *fields, models = (_field(columns, names, count) for names in _TAGS)
        members: dict[str, list[int]] = {}
        for row, model in enumerate(models):
            members.setdefault(model, []).append(row)
        if not frames:
            limits.at_most(f"atoms in {text.name}", len(members[models[0]]), limits.POINTS)
            for row in members[models[0]]:
                serial, name, alternative, residue, number, code, chain, part = (field[row] for field in fields)
                atoms.append(Atom(serial, name, alternative, residue, number + code, chain, part))
        frames += [points[rows] for rows in members.values()]
    return _contents("mmCIF", text.name, atoms, frames, [])


def _field(columns: dict[str, list[str]], names: tuple[str, ...], count: int) -> list[str]:
    """The first of the named columns that is filled in, without quotes."""
    for name in names:
        if any(value not in ".?" for value in columns.get(name, [])):
            return ["" if value in ".?" else value[1:-1] if value[0] in "\"'" else value for value in columns[name]]
    return [""] * count


def _contents(
    format: str, file: str, atoms: list[Atom], frames: list[np.ndarray], bonds: list[tuple[str, str]]
) -> Contents:
    if not frames:
        raise InputError(f"{file} holds no atoms. Check that it was saved completely.")
    for number, points in enumerate(frames):
        if len(points) != len(atoms):
            raise InputError(
                f"Frame {number} of {file} has {len(points):,} atoms, and the first has {len(atoms):,}. "
                "Save the model that you want on its own."
            )
    notes: list[str] = []
    return Contents(format, find_chains(file, atoms, frames, bonds, notes), notes)
