"""Write the simulated history and the cost sheet that ship as example:soup-sales and example:soup-costs."""

import csv
from datetime import date, timedelta
from pathlib import Path

import numpy as np

FOLDER = Path(__file__).parents[1] / "instances" / "histories"
STORES = ("Bridge Street", "Harbour", "High Street", "Northgate", "Old Town", "Riverside", "Station", "Westfield")
WEEKS, MARKET_SHARE = 104, 0.45
# The true elasticity, the usual shelf price, how much that varies, a store's weekly units, and the unit cost.
SOUPS = {
    "Tomato": (3.4, 1.89, 1.0, 420, 0.92),
    "Chicken noodle": (2.9, 2.19, 1.0, 300, 1.31),
    "Lentil": (3.8, 1.99, 1.0, 190, 0.81),
    "Mushroom": (2.6, 2.29, 1.0, 160, 1.20),
    "Minestrone": (3.1, 2.09, 1.0, 130, 1.16),
    "Lobster bisque": (2.2, 4.49, 0.04, 25, 2.40),
}


def write(name: str, rows: list[list[object]]) -> None:
    with (FOLDER / name).open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerows(rows)


rng, shape = np.random.default_rng(1), (len(STORES), WEEKS, len(SOUPS))
alpha, usual, varies, volume, cost = np.transpose(list(SOUPS.values()))
days = [date(2024, 1, 1) + timedelta(weeks=week) for week in range(WEEKS)]
winter = np.array([day.month in (11, 12, 1, 2) for day in days])[:, None]
wealth = rng.normal(size=(len(STORES), 1, 1))
# The chain runs a flyer together with a price cut, and richer stores are both dearer and busier.
flyer = (rng.random(shape[1:]) < 0.15) & (rng.random(shape) < 0.9)
lists = rng.normal(0, 0.07, (WEEKS // 4, len(SOUPS))).repeat(4, axis=0) + rng.normal(0, 0.03, shape)
price = (usual * np.exp(0.03 * wealth + varies * (lists - flyer * rng.uniform(0.08, 0.25, shape[1:])))).round(2)
drawn = volume * np.exp(0.35 * wealth + 0.35 * flyer + 0.3 * winter) * (price / usual) ** -alpha
crowding = drawn.sum(axis=2, keepdims=True) / drawn.sum(axis=2).mean(axis=1)[:, None, None]
units = drawn / (1 - MARKET_SHARE + MARKET_SHARE * crowding)
units = rng.poisson(units * np.exp(rng.normal(0, 0.06, shape[1:]) + rng.normal(0, 0.1, shape)))

names, seasons = list(SOUPS), np.where(winter[:, 0], "winter", "other")
rows = [
    [
        days[t],
        STORES[s],
        names[i],
        price[s, t, i],
        round(0.72 * usual[i], 2),
        units[s, t, i],
        int(flyer[s, t, i]),
        seasons[t],
    ]
    for t, s, i in np.ndindex(WEEKS, len(STORES), len(SOUPS))
]
write("soup-sales.csv", [["Week", "Store", "Product", "Price (EUR)", "Wholesale", "Units", "Flyer", "Season"], *rows])
write("soup-costs.csv", [["Product", "Unit cost"], *map(list, zip(names, cost, strict=True))])
