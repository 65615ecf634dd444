"""What made a file. It names no host, user or path, since files get shared."""

import platform
import sys
import time
from typing import Any

from polysearch.model.version import __version__

_LIBRARIES = ("numpy", "scipy", "numba", "h5py")


def provenance() -> dict[str, Any]:
    """Plain JSON values. Only libraries that are loaded are named: the others took no part."""
    versions = {name: getattr(sys.modules.get(name), "__version__", None) for name in _LIBRARIES}
    return {
        "software": "polysearch",
        "version": __version__,
        "created": time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime()),
        "python": platform.python_version(),
        "system": f"{platform.system()} {platform.machine()}",
        "libraries": {name: str(version) for name, version in versions.items() if version},
    }
