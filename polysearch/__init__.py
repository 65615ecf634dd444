"""How long proteins take to find each other, or a site, on DNA of a given 3D shape.

Everything public is named here. Names load on first use, so that the command line starts without numba.
"""

from importlib import import_module
from typing import Any

from polysearch.model.version import __version__ as __version__

_HOMES = {
    "Frames": "model.frames",
    "InputError": "model.errors",
    "Landscape": "model.profiles",
    "Mesh": "model.mesh",
    "Model": "model.reactions",
    "Optimum": "model.result",
    "Polymer": "model.polymer",
    "Reaction": "model.reactions",
    "Result": "model.result",
    "Search": "model.search",
    "Species": "model.reactions",
    "Table": "model.table",
    "find_sequence": "files.sequences",
    "load": "files.stored",
    "motif_landscape": "files.motifs",
    "optimize": "studies.optimize",
    "plot": "views.plots",
    "read_landscape": "files.tracks",
    "read_model": "files.model_file",
    "read_polymer": "files.conformations",
    "read_roadblocks": "files.tracks",
    "save": "files.stored",
    "simulate": "studies.simulate",
    "solve_fokker_planck": "theory.fokker_planck",
    "solve_series": "theory.series",
    "sweep": "studies.sweep",
    "tabulate": "studies.tabulate",
    "view": "views.view",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'polysearch' has no attribute {name!r}")
    return getattr(import_module(f"polysearch.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
