"""Draws a scene without OpenGL: the tube is a dense row of spheres in a depth buffer."""

import numpy as np

from polysearch.views.scene import Scene

_LIGHT = np.array([-0.35, 0.45, 0.82])
_HALFWAY = (_LIGHT + np.array([0, 0, 1])) / np.linalg.norm(_LIGHT + np.array([0, 0, 1]))
_MOST_SPHERES = 60_000


def _spheres(scene: Scene, pixel: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Centres, radii and colours."""
    along = np.concatenate([[0], np.cumsum(np.linalg.norm(np.diff(scene.points, axis=0), axis=1))])
    at = np.linspace(0, along[-1], int(min(along[-1] / pixel, _MOST_SPHERES)) + 2)
    centres = np.column_stack([np.interp(at, along, coordinate) for coordinate in scene.points.T])
    nearest = np.rint(np.interp(at, along, np.arange(len(along)))).astype(int)
    return (
        np.vstack([centres, scene.marks]),
        np.append(scene.radii[nearest], [scene.mark_radius] * len(scene.marks)),
        np.vstack([scene.colours[nearest], scene.mark_colours]),
    )


def rasterise(scene: Scene, width: int, height: int) -> np.ndarray:
    """An RGB image on white."""
    middle, half = scene.frame()
    pixel = 2 * half[1] / height
    centres, radii, colours = _spheres(scene, pixel)
    # In pixels: to the right, downwards, and towards the viewer.
    centres = (centres - middle) @ scene.camera.T * [1, -1, 1] / pixel + [width / 2, height / 2, 0]
    radii = radii / pixel
    depth = np.full((height, width), -np.inf)
    owner = np.full((height, width), -1)
    for index, ((x, y, z), radius) in enumerate(zip(centres.tolist(), radii.tolist(), strict=True)):
        rows = slice(max(int(y - radius), 0), min(int(y + radius) + 1, height))
        columns = slice(max(int(x - radius), 0), min(int(x + radius) + 1, width))
        rise = radius**2 - (np.arange(rows.start, rows.stop)[:, None] - y) ** 2
        rise = rise - (np.arange(columns.start, columns.stop) - x) ** 2
        surface = z + np.sqrt(np.abs(rise))
        nearer = (rise > 0) & (surface > depth[rows, columns])
        depth[rows, columns][nearer] = surface[nearer]
        owner[rows, columns][nearer] = index

    down, across = np.nonzero(owner >= 0)
    sphere = owner[down, across]
    normals = (
        (np.column_stack([across, down, depth[down, across]]) - centres[sphere]) * [1, -1, 1] / radii[sphere, None]
    )
    diffuse = 0.35 + 0.68 * np.maximum(normals @ _LIGHT, 0)
    gloss = 0.25 * np.maximum(normals @ _HALFWAY, 0) ** 40
    image = np.full((height, width, 3), 255, dtype=np.uint8)
    image[down, across] = 255 * np.clip(colours[sphere] * diffuse[:, None] + gloss[:, None], 0, 1)
    return image
