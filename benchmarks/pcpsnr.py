"""Time `vrqoe pcpsnr` on two voxelised spheres of about 800,000 points, without normals."""

import contextlib
import io
import tempfile
import time
from pathlib import Path

import numpy as np
import plyfile

from vrqoe.agent import cli

from .common import report


def write_sphere(path: Path, seed: int, text: bool) -> int:
    chance = np.random.default_rng(seed)
    directions = chance.normal(size=(2_000_000, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    xyz = np.unique(np.round(512 + seed + 248 * directions), axis=0)
    rgb = (xyz / 4 + chance.normal(0, 4, xyz.shape)).clip(0, 255)
    types = [(name, "f4") for name in "xyz"] + [(name, "u1") for name in ("red", "green", "blue")]
    points = np.rec.fromarrays([*xyz.T, *rgb.T], dtype=types)
    ply = plyfile.PlyData([plyfile.PlyElement.describe(points, "vertex")], text=text)
    if text:  # plyfile's own text writer takes far longer than the measurement
        np.savetxt(path, np.hstack([xyz, rgb]), "%d", header=ply.header, comments="")
    else:
        ply.write(path)
    return len(points)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, name) for name in ("reference.ply", "received.ply")]
        for layout in ("binary", "ascii"):
            counts = [write_sphere(path, n, layout == "ascii") for n, path in enumerate(paths)]
            started_s, started_cpu_s = time.perf_counter(), time.process_time()
            with contextlib.redirect_stdout(io.StringIO()):
                assert cli.main(["pcpsnr", *map(str, paths)]) == 0
            wall_s, cpu_s = time.perf_counter() - started_s, time.process_time() - started_cpu_s
            report(f"{layout}, {counts[0]:,} points", f"{wall_s:.1f} s, with {cpu_s:.1f} s of CPU")


if __name__ == "__main__":
    main()
