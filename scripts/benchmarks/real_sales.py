"""Three real histories from `fit` to the page, which is opened in Chromium. Give the folder that holds them."""

import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from time import perf_counter

import numpy as np
from common import machine
from playwright.sync_api import sync_playwright

import stackelberg

SALES = Path(sys.argv[1]).resolve()
JUICE = SALES / "juice.csv", "--column", "units=cartons", "--control", "deal", "--control", "feat"


def run(*arguments: object) -> dict:
    command = [sys.executable, "-m", "stackelberg", *map(str, arguments), "--json"]
    return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)


def largest_miss_of_the_reply(instance: stackelberg.Instance) -> float:
    """From the first-order conditions, with λ at today's prices."""
    price, alpha = instance.current_retail_price, instance.price_elasticity
    rivalry = (price / alpha) @ (instance.demand_scale * price**-alpha) / instance.market_size
    reply = (instance.current_wholesale_price + instance.handling_cost + rivalry) * alpha / (alpha - 1)
    return float(np.abs(reply / price - 1).max())


print(machine())
for arguments in (JUICE, (SALES / "cheese.csv", "--control", "DISP"), (SALES / "tuna.csv", "--control", "Display")):
    fit = run("fit", *arguments)
    values = (
        f"{p['name']} {p['price_elasticity']:.3f}{'' if p['usable'] else ' (not usable)'}" for p in fit["products"]
    )
    print(f"{arguments[0].stem}: {', '.join(values)}; held-out errors {fit['held_out_errors']}")

with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
    path, report, started = Path(folder, "juice.xlsx"), Path(folder, "juice.html"), perf_counter()
    run("fit", *JUICE, "--demand", "market", "--calibrate", "--costs", SALES / "juice_costs.csv", "--output", path)
    found, seconds, instance = (
        run("compare", path, "--output", report),
        perf_counter() - started,
        stackelberg.load(path),
    )
    advice = found["advice"]["manufacturer_leads"]
    gain = advice["gains"]["manufacturer"]
    ends = np.round(np.divide(gain["interval"], gain["today"]), 2)
    print(
        f"Juice as a market: {len(instance)} products, today's prices are the reply to "
        f"{largest_miss_of_the_reply(instance):.0e}, {found['manufacturer_leads']['status']}, {seconds:.1f} s. The "
        f"manufacturer gains {gain['gain'] / gain['today']:.0%} {ends}, "
        f"and the models disagree on {sum(p['models_disagree'] for p in advice['products'])} prices."
    )
    browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
    for width, media in ((1280, "screen"), (375, "screen"), (690, "print")):
        page = browser.new_page(viewport={"width": width, "height": 800}, offline=True)
        page.emulate_media(media=media)
        page.goto(report.as_uri())
        spare = page.locator("html, section .scroll").evaluate_all("all => all.map(b => b.clientWidth - b.scrollWidth)")
        named = all(name in page.locator("section").first.inner_text() for name in instance.names)
        print(
            f"{width} px, {media}: nothing is cut off: {min(spare) >= 0}; the first section has every product: {named}"
        )
