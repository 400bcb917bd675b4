"""Corner-point grids as text. Arrays over the cells have the axes K, J and I."""

import numpy as np

SIZE = np.array([200.0, 90.0, 30.0])
TOP = 1000.0


def upright(nx, ny):
    """(ny + 1, nx + 1, 2, 3): pillars that fill the box of `SIZE` below the depth `TOP`."""
    y, x, z = np.meshgrid(*(np.linspace(0, 1, n + 1) for n in (ny, nx, 1)), indexing="ij")
    return np.stack([x, y, z], axis=-1) * SIZE + [0, 0, TOP]


def shattered(nx, ny, nz, seed, steps=None):
    """The depths (nz + 1, 2 ny, 2 nx) of flat lids that fill the box, and slope anyhow in each column.

    So every wall is a scissor fault. With `steps`, depths are multiples of that share of the height: many then
    coincide, and cells pinch out.
    """
    random, lids = np.random.default_rng(seed), np.zeros((nz + 1, ny, 2, nx, 2))
    along = np.array([0, 1])
    for k in range(1, nz + 1):
        low, a, b = random.integers(0, 2, (3, ny, 1, nx, 1)) if steps else random.uniform(0.05, 1, (3, ny, 1, nx, 1))
        flips = random.integers(0, 2, (2, ny, 1, nx, 1))
        lids[k] = lids[k - 1] + low + a * (along ^ flips[0]) + b * (along[:, None, None] ^ flips[1])
    lids /= max(3 * nz, steps or 0)
    lids[-1] = 1
    return TOP + SIZE[2] * lids.reshape(nz + 1, 2 * ny, 2 * nx)


def level(nx, ny, nz):
    return np.linspace(TOP, TOP + SIZE[2], nz + 1)[:, None, None] + np.zeros((2 * ny, 2 * nx))


def zcorn(lids):
    return np.repeat(lids, 2, axis=0)[1:-1]


def grdecl(pillars, depths, **arrays):
    nz, ny, nx = np.array(depths.shape) // 2
    records = {"COORD": pillars, "ZCORN": depths, **arrays}
    lines = [f"{name}\n{' '.join(map(repr, np.ravel(values).tolist()))} /" for name, values in records.items()]
    return "\n".join([f"SPECGRID\n{nx} {ny} {nz} 1 F /", *lines, ""])
