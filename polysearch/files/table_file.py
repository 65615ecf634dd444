"""Excursion tables in HDF5. docs/table-format.md gives the layout."""

from typing import Any

import h5py
import numpy as np

from polysearch.files import hdf5
from polysearch.files.atomic import PathLike
from polysearch.model import limits
from polysearch.model.polymer import Polymer
from polysearch.model.profiles import frozen
from polysearch.model.table import Table, component_means, uncovered_fractions

KIND = "table"
VERSION = 1

_MOST_COMPONENTS = 1000
_ROW_SUM_TOLERANCE = 1e-5


def write_table(table: Table, path: PathLike) -> None:
    """Replaces any file of that name."""
    with hdf5.write_hdf5(path, KIND, VERSION) as file:
        hdf5.write_json(file, "parameters", dict(table.parameters))
        hdf5.write_json(file, "provenance", dict(table.provenance))
        file.attrs["solve_seconds"] = table.solve_seconds
        hdf5.write_polymer(file.create_group("polymer"), table.polymer)
        hdf5.write_array(file, "weights", table.weights, dimensions=("start", "site", "component"))
        hdf5.write_array(file, "components", table.components, units="s", dimensions=("component", "term"))
        hdf5.write_array(file, "landing_probability", table.landing_probability, dimensions=("start", "site"))
        hdf5.write_array(file, "mean_time", table.mean_time, units="s", dimensions=("start",))


def read_table(path: PathLike) -> Table:
    with hdf5.read_hdf5(path, KIND, VERSION) as file:
        polymer = hdf5.read_polymer(file["polymer"])
        components = _read_components(file)
        sites = len(file["weights"]) - 1
        limits.at_most("sites", sites, limits.SITES)
        weights = hdf5.read_array(file, "weights", (sites + 1, sites, len(components))).astype(np.float32, copy=False)
        weights.flags.writeable = False
        parameters, made = hdf5.read_json(file, "parameters"), hdf5.read_json(file, "provenance")
        seconds = float(hdf5.read_number(file, "solve_seconds"))
        if not (isinstance(parameters, dict) and isinstance(made, dict) and 0 <= seconds < np.inf):
            raise ValueError("its description is malformed")
        table = Table(polymer, weights, components, parameters, seconds, made)
        _check_law(table)
        _check_parameters(parameters, polymer, sites)
    return table


def _read_components(file: h5py.File) -> np.ndarray:
    limits.at_most("components", len(file["components"]), _MOST_COMPONENTS)
    components = frozen(hdf5.read_array(file, "components", (None, 4)))
    in_range = ((components >= 0) & (components < 1e100)).all()
    if not (in_range and (np.diff(components[:, :3]) >= 0).all() and (component_means(components) > 0).all()):
        raise ValueError("its components are not laws of a time")
    return components


def _check_law(table: Table) -> None:
    if not (table.weights.size and table.weights.min() >= 0 and table.weights.max() <= 1 + _ROW_SUM_TOLERANCE):
        raise ValueError("its weights are not probabilities")
    if np.abs(table.landing_probability.sum(axis=1) - 1).max() > _ROW_SUM_TOLERANCE:
        raise ValueError("its probabilities do not sum to 1")
    if table.landing_probability[:, uncovered_fractions(table.polymer, table.sites) == 0].any():
        raise ValueError("it has landings on a site that a roadblock covers")


def _check_parameters(parameters: dict[str, Any], polymer: Polymer, sites: int) -> None:
    if parameters.get("length") != polymer.length or parameters.get("sites", sites) != sites:
        raise ValueError("its parameters do not match its arrays")
    size = parameters.get("box", parameters.get("well_mixed"))
    if not (isinstance(size, int | float) and 0 < size < 1e100):
        raise ValueError("its parameters give no box")
