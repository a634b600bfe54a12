"""Cut a noisy image in two with the second eigenvector of its pixel graph's Laplacian.

Neighbouring pixels are joined by an edge that is heavy where they are alike. The Laplacian's smallest eigenvalue is 0,
with a constant eigenvector. The signs of the next eigenvector give a cut through light edges.
"""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

import symopt as so

Array: TypeAlias = NDArray[Any]

SIDE = 24
NOISE = 0.1
CONTRAST = 0.3


def noisy_disc() -> tuple[Array, Array]:
    """The image, and which of its pixels belong to the disc."""
    rows, columns = np.indices((SIDE, SIDE))
    disc = (rows - 10) ** 2 + (columns - 14) ** 2 < 45
    return disc + np.random.default_rng(0).normal(0, NOISE, disc.shape), disc


def laplacian(image: Array) -> Any:
    pixels = np.arange(image.size).reshape(image.shape)
    first = np.concatenate([pixels[:, :-1].ravel(), pixels[:-1].ravel()])
    second = np.concatenate([pixels[:, 1:].ravel(), pixels[1:].ravel()])
    likeness = np.exp(-(((image.flat[first] - image.flat[second]) / CONTRAST) ** 2))
    weights = sparse.coo_array((likeness, (first, second)), shape=(image.size, image.size))
    weights = weights + weights.T
    return sparse.diags_array(weights.sum(axis=1)) - weights


def split(image: Array) -> tuple[Array, Any]:
    """Which side of the cut each pixel is on, and the run that found it."""
    # A shift just below 0 finds the two smallest eigenvalues; the larger of them comes first in the result.
    run = so.eigen(laplacian(image), "inverse", shift=-0.001, count=2)
    return run.eigenvectors[:, 0].reshape(image.shape) > 0, run


def main() -> None:
    image, _ = noisy_disc()
    side, run = split(image)
    print(run, end="\n\n")
    shades = np.array(list(" .:+#"))[np.clip(np.round(4 * image), 0, 4).astype(int)]
    for pixels, labels in zip(shades, np.where(side, "#", "."), strict=True):
        print(" ".join(pixels), " ".join(labels), sep="  |  ")


if __name__ == "__main__":
    main()
