"""Other cases of the large families: other seeds, and made-up grids and road networks of any size."""

import json
from pathlib import Path
from typing import Any

import numpy as np

Case = tuple[str, str, dict[str, Any]]


def _lattice(rows: int, columns: int) -> list[tuple[int, int]]:
    size = rows * columns
    return [(i, i + 1) for i in range(1, size) if i % columns] + [
        (i, i + columns) for i in range(1, size - columns + 1)
    ]


def grid(folder: Path, rows: int, columns: int, seed: int) -> str:
    """A lattice without a fifth of its lines. A quarter of the buses generate, a third more than the load in all."""
    rng, size = np.random.default_rng(seed), rows * columns
    load, capacity = rng.uniform(10, 90, size), rng.uniform(1, 3, size) * (rng.random(size) < 0.25)
    buses = np.column_stack([load, capacity * 1.33 * load.sum() / capacity.sum()]).round().tolist()
    kept = [(i, j) for i, j in _lattice(rows, columns) if j == i + 1 or i % columns == 1 or rng.random() < 0.6]
    lines = [[i, j, round(rng.uniform(0.02, 0.2), 3), int(rng.integers(200, 500))] for i, j in kept]
    data = {"base_mva": 100, "buses": [[k, *bus] for k, bus in enumerate(buses, 1)], "lines": lines}
    (path := folder / f"grid{size}.json").write_text(json.dumps(data))
    return str(path)


def roads(folder: Path, rows: int, columns: int, widened: int, seed: int) -> dict[str, Any]:
    """A lattice of two-way roads, with trips between a third of the pairs. The narrowest may be widened."""
    rng, size, one_way = np.random.default_rng(seed), rows * columns, _lattice(rows, columns)
    pairs = [*one_way, *((j, i) for i, j in one_way)]
    links = [[i, j, int(rng.integers(4000, 20_000)), int(rng.integers(2, 8))] for i, j in pairs]
    trips = rng.integers(1, 20, (size, size)) * (rng.random((size, size)) < 1 / 3) * (1 - np.eye(size))
    trips *= 2.5e6 / np.sqrt(size) * len(links) / 100 / trips.sum()
    (path := folder / f"roads{size}.json").write_text(json.dumps({"links": links, "trips": trips.round().tolist()}))
    narrowest = sorted(links, key=lambda link: link[2])[:widened]
    return {"data": str(path), "widen": [(i, j, int(rng.integers(25, 50))) for i, j, *_ in narrowest]}


def other_seeds(folder: Path, seed: int) -> list[Case]:
    return [
        ("grid of 35 buses", "grid_attack", {"data": grid(folder, 5, 7, seed), "k": 3}),
        ("roads of 25 nodes", "road_design", roads(folder, 5, 5, 12, seed)),
        ("20 commodities", "network_pricing", {"commodities": 20, "seed": seed}),
        ("bidding", "bidding", {"seed": seed, "rivals": 10}),
        ("tuning", "tuning", {"seed": seed, "groups": 10}),
    ]


def enlarged(folder: Path, seed: int, times: float) -> list[Case]:
    """With about that many times the nonzeros of the largest case of each family."""
    root, side = np.sqrt(times), round(4.8 * times**0.25)
    return [
        ("grid", "grid_attack", {"data": grid(folder, round(10 * root), round(12 * root), seed), "k": 3}),
        ("roads", "road_design", roads(folder, side, side, round(10 * times), seed)),
        ("pricing", "network_pricing", {"commodities": round(30 * times), "seed": seed}),
        ("bidding", "bidding", {"seed": seed, "hours": round(24 * times)}),
        ("tuning", "tuning", {"seed": seed, "rows": round(240 * root), "groups": round(12 * root)}),
    ]
