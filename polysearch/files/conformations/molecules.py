"""Telling DNA, proteins, solvent and bead models apart among the atoms of a structure."""

import re
from collections import Counter
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from polysearch.files.conformations.chains import (
    Chain,
    bonded_chain,
    distinct_names,
    split_at_jumps,
    trace_bonds,
    without_loose_kinds,
)
from polysearch.files.conformations.duplex import Strand, midlines, nearest_partners
from polysearch.files.notes import counted, listed

_WATER = {"HOH", "WAT", "H2O", "DOD", "SOL", "TIP", "TIP3", "TIP4", "T3P", "SPC"}
_IONS = {"NA", "NA+", "CL", "CL-", "K", "K+", "MG", "MG2", "ZN", "MN", "SOD", "CLA", "POT"}
_NUCLEOTIDE = re.compile(r"[DR]?[ACGTU][35N]?|ADE|CYT|GUA|THY|URA")
_BACKBONE = ("C1'", "C4'", "C3'", "DS", "P")  # DS is the sugar of the three-site models
_PAIRING_REACH = 4.0  # angstroms between N1 of a purine and N3 of a pyrimidine, 2.9 in a pair
_LONGEST_STEP = 1.7  # median steps; the step across a base pair, from one strand to the next, is over 2


class Atom(NamedTuple):
    serial: str
    name: str
    alternative: str
    residue: str
    number: str
    insertion: str
    chain: str
    part: str  # changes wherever the file ends a chain


class _Residue(NamedTuple):
    first: Atom
    members: list[int]
    named: dict[str, int]
    kind: str

    def atom(self, *names: str) -> int:
        """The index of the first of these that it has, or -1."""
        return next((self.named[name] for name in names if name in self.named), -1)


def _residues(atoms: list[Atom]) -> list[_Residue]:
    residues = []
    for _, run in groupby(range(len(atoms)), lambda index: atoms[index][3:]):
        members = list(run)
        first = atoms[members[0]]
        alternative = next((atoms[index].alternative for index in members if atoms[index].alternative), "")
        members = [index for index in members if atoms[index].alternative in ("", alternative)]
        named = {atoms[index].name.upper().replace("*", "'"): index for index in reversed(members)}
        residue = first.residue.upper()
        if residue in _WATER or (residue in _IONS and len(members) == 1):
            kind = "water molecule" if residue in _WATER else "ion"
        elif {"C1'", "C4'", "C3'"} <= named.keys() or (_NUCLEOTIDE.fullmatch(residue) and named.keys() & _BACKBONE):
            kind = "nucleotide" if len(named) == len(members) else "bead"
        else:
            kind = "amino acid" if {"N", "CA", "C"} <= named.keys() else "bead"
        residues.append(_Residue(first, members, named, kind))
    return residues


def _by_chain(residues: list[_Residue], kind: str) -> list[list[_Residue]]:
    chains: dict[tuple[str, str], list[_Residue]] = {}
    for residue in residues:
        if residue.kind == kind:
            chains.setdefault((residue.first.chain, residue.first.part), []).append(residue)
    return list(chains.values())


def find_chains(
    file: str, atoms: list[Atom], frames: list[np.ndarray], bonds: list[tuple[str, str]], notes: list[str]
) -> list[Chain]:
    """The DNA of a structure or, where it has none, its chains of beads or amino acids."""
    residues = _residues(atoms)
    left_out = Counter(residue.kind for residue in residues)
    chains = _nucleic_acids(file, _by_chain(residues, "nucleotide"), frames, notes)
    if chains:
        del left_out["nucleotide"]
        left_out["other residue"] = left_out.pop("bead", 0)
    else:
        proteins = _by_chain(residues, "amino acid")
        beads = _by_chain(residues, "bead")
        if proteins:
            beads = [chain for chain in beads if len(chain) > 2 and all(len(bead.members) == 1 for bead in chain)]
            notes.append(f"{file} holds no DNA. A protein is read as the chain of its alpha carbons.")
        left_out["other residue"] = left_out.pop("bead", 0) - sum(map(len, beads))
        del left_out["amino acid"]
        parts = [[index for bead in chain for index in bead.members] for chain in beads]
        parts += [[residue.atom("CA") for residue in chain] for chain in proteins]
        chains = _bead_chains(file, atoms, frames, parts, [] if proteins else bonds, notes)
    if beside := listed(counted(count, kind) for kind, count in left_out.items() if count):
        notes.append(f"Left out of {file}: {beside}.")
    return chains


def _bead_chains(
    file: str,
    atoms: list[Atom],
    frames: list[np.ndarray],
    parts: list[list[int]],
    bonds: list[tuple[str, str]],
    notes: list[str],
) -> list[Chain]:
    """By the CONECT records if they link the beads, and else by the chains' names and the beads' spacing."""
    beads = [index for part in parts for index in part]
    by_serial = {atoms[index].serial: index for index in beads}
    links = [(by_serial[a], by_serial[b]) for a, b in bonds if a in by_serial and b in by_serial]
    linked = {index for link in links for index in link}
    covered = [sum(index in linked for index in part) for part in parts]
    if len(by_serial) == len(beads) and any(n > len(part) / 2 for n, part in zip(covered, parts, strict=True)):
        paths = trace_bonds(file, links, notes, "atom")
        if len(linked) < len(beads):
            notes.append(f"Left out {counted(len(beads) - len(linked), 'bead')} that no CONECT record joins.")
        names = distinct_names(atoms[path.members[0]].chain or "1" for path in paths)
        return [
            bonded_chain(name, [points[path.members] for points in frames], path.closed, "its CONECT records")
            for name, path in zip(names, paths, strict=True)
        ]
    if not beads:
        return []
    kinds = [f"{atoms[index].name} {atoms[index].residue}".strip() for index in beads]
    bonded = {beads[place] for place in without_loose_kinds(file, frames[0][beads], kinds, notes)}
    parts = [kept for part in parts if (kept := [index for index in part if index in bonded])]
    names = distinct_names(atoms[part[0]].chain or str(number) for number, part in enumerate(parts, 1))
    closing = {frozenset(link) for link in links}
    chains = []
    for name, part in zip(names, parts, strict=True):
        closed = True if len(part) > 2 and frozenset((part[0], part[-1])) in closing else None
        chains.append(bonded_chain(name, [points[part] for points in frames], closed, "its CONECT records"))
    return split_at_jumps(chains)


def _nucleic_acids(file: str, chains: list[list[_Residue]], frames: list[np.ndarray], notes: list[str]) -> list[Chain]:
    chains = [chain for chain in chains if len(chain) > 1]
    nucleotides = [residue for chain in chains for residue in chain]
    if not nucleotides:
        return []
    strands = _strands(chains, frames[0])
    purine = [residue.atom("N9") >= 0 for residue in nucleotides]
    donors = np.array([each.atom("N1" if big else "N3", "DB") for each, big in zip(nucleotides, purine, strict=True)])
    sites = np.where(donors[:, None] >= 0, frames[0][donors], np.nan)
    coarse = nucleotides[0].atom("DB") >= 0
    partners = nearest_partners(sites, strands, _PAIRING_REACH + 3 * coarse)
    # C8 of a purine and C6 of a pyrimidine flank the helix axis. The sugars' midpoint winds around it.
    flanks = [each.atom("C8" if big else "C6", "DB", *_BACKBONE) for each, big in zip(nucleotides, purine, strict=True)]
    return midlines(file, [points[flanks] for points in frames], strands, partners, notes)


def _strands(chains: list[list[_Residue]], points: np.ndarray) -> list[Strand]:
    """Parted wherever nucleotides are not joined, since one chain's name may cover both strands."""

    def distance(a: int, b: int) -> float:
        return float(np.linalg.norm(points[a] - points[b])) if a >= 0 and b >= 0 else np.inf

    def step(one: _Residue, other: _Residue) -> float:
        return distance(one.atom(*_BACKBONE), other.atom(*_BACKBONE))

    usual = np.median([step(*pair) for chain in chains for pair in pairwise(chain)])

    def joined(one: _Residue, other: _Residue) -> bool:
        return step(one, other) < _LONGEST_STEP * usual or distance(one.atom("O3'"), other.atom("P")) < 2.5

    strands, first = [], 0
    for number, chain in enumerate(chains, 1):
        starts = [0, *(k for k, pair in enumerate(pairwise(chain), 1) if not joined(*pair)), len(chain)]
        for start, end in pairwise(starts):
            closed = end - start > 12 and joined(chain[end - 1], chain[start])
            strands.append(Strand(chain[0].first.chain or str(number), first + np.arange(start, end), closed))
        first += len(chain)
    return strands
