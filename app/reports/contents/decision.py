"""The opening of a comparison that knows today: what to change, how sure that is, and what it assumes."""

from typing import Any, cast

import numpy as np

from stackelberg.analysis.advice import Change, Gain
from stackelberg.analysis.comparison import Comparison
from stackelberg.analysis.today import is_calibrated, lacking, plan_today
from stackelberg.analysis.uncertainty import Uncertainty
from stackelberg.base.messages import listed
from stackelberg.reports import charts
from stackelberg.reports.document import Card, Chart, Section, Table
from stackelberg.solvers.games.plan import Plan

from .figures import Figures, per_cent

_PARTIES = {"manufacturer": "Manufacturer", "retailer": "Retailer", "channel": "Both together"}
_WHO_ACTS = {
    "manufacturer_leads": "The manufacturer sets its best wholesale prices, and the retailer answers with its best "
    "shelf prices.",
    "retailer_leads": "The retailer sets its best shelf prices, and wholesale prices follow a rule.",
    "integrated": "Both act as one owner would.",
}
_CHARTED = 25


class Decision:
    def __init__(self, comparison: Comparison, scenario: str, figures: Figures, most_rows: int) -> None:
        self._comparison, self._instance, self._figures = comparison, comparison.instance, figures
        self._scenario, self._advice = scenario, comparison.advice[scenario]
        self._result: Any = comparison.scenarios[scenario]
        self._today = cast(Plan, plan_today(self._instance))
        self._uncertainty, self._calibrated = Uncertainty.of(self._instance), is_calibrated(self._instance)
        self._largest = np.argsort(-self._today.revenue, kind="stable")[:most_rows].tolist()
        binding = self._result.binding_limits
        self._at_edge = {*binding.get("highest_tested_price", ()), *binding.get("lowest_tested_price", ())}
        self._other_model = "separate curves" if self._instance.market_size else "competing products"

    def sections(self) -> list[Section]:
        cards = [self._card(party) for party in _PARTIES if party in self._advice.gains]
        return [
            Section(
                "What to change",
                [self._summary(), *self._cautions(), "What each side gains over today:"],
                tables=[self._changes()],
                cards=cards,
            ),
            Section("How sure this is", points=self._certainty(), charts=self._charts()),
            Section("What it assumes", points=self._assumptions()),
        ]

    def _named(self, test: Any) -> list[str]:
        return [change.name for change in self._advice.products if test(change)]

    def _summary(self) -> str:
        counts = {
            way: len(self._named(lambda c, way=way: c.direction == way)) for way in ("raise", "cut", "keep", "drop")
        }
        steps, total = [f"{way} {count:,}" for way, count in counts.items() if count], len(self._instance)
        if len(steps) > 1:
            advice = f"Of {total:,} shelf prices, {', '.join(steps[:-1])} and {steps[-1]}."
        else:
            which = f"all {total:,} shelf prices" if total > 1 else "the shelf price"
            advice = f"{steps[0].split()[0].capitalize()} {which}."
        return f"{advice} {_WHO_ACTS[self._scenario]}"

    def _cautions(self) -> list[str]:
        """What a reader who stops after the table must still know."""
        cautions, total = [], len(self._instance)
        if doubtful := len(self._named(lambda c: c.models_disagree or c.clear is False)):
            cautions.append(f"For {_of(doubtful, total)} the data does not settle the direction, so test first.")
        losers = [
            party for party in ("manufacturer", "retailer") if (g := self._advice.gains.get(party)) and g.gain < 0
        ]
        if losers and self._comparison.fee_from_today:
            cautions.append(
                f"The {' and the '.join(losers)} would lose. Under the better contract below, both can gain."
            )
        return [" ".join(cautions)] if cautions else []

    def _card(self, party: str) -> Card:
        figures, gain = self._figures, self._advice.gains[party]
        share = f"{per_cent(gain.gain / gain.today)} on" if gain.today > 0 else "From"
        details = [f"{share} {figures.amount(gain.today)} today"]
        details += [f"95% interval: {figures.between(gain.interval)}"] if gain.interval else []
        if cash := self._advice.gains.get(f"{party}_cash"):
            ends = f" ({figures.between(cash.interval)})" if cash.interval else ""
            kind = "In cash" if self._calibrated else "Cash before handling costs"
            details.append(f"{kind}: {self._gain(cash)}{ends}, on {figures.amount(cash.today)}")
        return Card(_PARTIES[party], f"{self._gain(gain)} {figures.per}", details)

    def _gain(self, gain: Gain) -> str:
        return self._figures.amount(gain.gain, gain.interval, signed=True)

    def _changes(self) -> Table:
        figures, plan, today, changes = self._figures, self._result.products, self._today, self._advice.products

        def pair(field: str, worded: Any) -> list[str]:
            before, after = getattr(today, field), getattr(plan, field)
            return [f"{worded(before[i])} → {worded(after[i])}".removeprefix("- → ") for i in self._largest]

        columns = {
            "Product": [changes[i].name for i in self._largest],
            "Advice": [_step(changes[i]) for i in self._largest],
            "Direction": [self._verdict(changes[i]) for i in self._largest],
            "Shelf price": pair("retail_price", figures.price),
            "Wholesale price": pair("wholesale_price", figures.price),
            "Advertising a unit": pair("advertising", figures.price),
            f"Units {figures.per}": pair("demand", lambda units: figures.count(units, (0, 0.6 * units))),
        }
        columns["Advice"] = [
            step + " *" * (name in self._at_edge)
            for step, name in zip(columns["Advice"], columns["Product"], strict=True)
        ]
        unused = {
            "Direction": self._uncertainty is None,
            "Wholesale price": np.isnan(plan.wholesale_price).all(),
            "Advertising a unit": not self._instance.advertising_elasticity.any(),
        }
        columns = {heading: cells for heading, cells in columns.items() if not unused.get(heading)}
        note = "Each pair is today's figure, then the plan's. Prices are for one unit."
        note += " * The plan stops at the edge of the prices that were tested." * bool(self._at_edge)
        if len(self._largest) < len(changes):
            note += f" These are the {len(self._largest):,} largest of {len(changes):,} products. A workbook has all."
        rows = list(zip(*columns.values(), strict=True))
        return Table(list(columns), rows, note, text_columns=2 + ("Direction" in columns))

    def _verdict(self, change: Change) -> str:
        if change.models_disagree:
            return "Models disagree"
        return {True: "Clear", False: "Not clear", None: "Not known"}[change.clear]

    def _certainty(self) -> list[str]:
        points = self._by_the_data(self._uncertainty) if self._uncertainty else [
            "There are no intervals, because these demand curves were typed in or edited. An instance that "
            "'stackelberg fit' writes has them."
        ]  # fmt: skip
        if self._at_edge:
            count = len(self._at_edge)
            points.append(
                f"For {_of(count, len(self._instance))} the best price lies outside what the data covers. The plan "
                "stops at the edge of the tested range. Try a price beyond it in a few stores before going further."
            )
        low, high = self._instance.lowest_tested_price, self._instance.highest_tested_price
        price = self._today.retail_price
        if outside := [self._instance.names[i] for i in np.flatnonzero((price < low) | (price > high))]:
            points.append(f"Today's price of {listed(outside)} is outside the tested range, which alone moves it.")
        if not self._instance.uses("highest_tested_price", "lowest_tested_price"):
            points.append("No tested range is set, so the plan may go to prices about which the data says nothing.")
        if self._result.status != "optimal":
            points.append("The plan was checked, but not proven to be the best. See the solver evidence below.")
        return points

    def _by_the_data(self, uncertainty: Uncertainty) -> list[str]:
        points = [
            self._sign(_PARTIES[party].lower() if party != "channel" else "channel as a whole", gain.interval)
            for party, gain in self._advice.gains.items()
            if party in _PARTIES and gain.interval
        ]
        points = [" ".join(points)] if points else []
        clear, unclear = self._named(lambda c: c.clear), self._named(lambda c: c.clear is False)
        if clear or unclear:
            share = _of(len(clear), len(self._instance))
            points.append(f"Under this demand model, the direction of the change is clear for {share}.")
            points[-1] += f" For {listed(unclear)} the data also allows the opposite." * bool(unclear)
        else:
            points.append("Whether each price's direction is clear is not known: too few other plans could be solved.")
        if disputed := self._named(lambda c: c.models_disagree):
            points.append(
                f"Separate and competing demand disagree on the direction for {listed(disputed)}. "
                "Test those prices before changing them everywhere."
            )
        elif self._named(lambda c: c.models_disagree is False):
            points.append("Separate and competing demand agree on the direction of every change.")
        elif len(self._instance) > 1:
            points.append("The plan could not be checked against the other demand model.")
        errors = uncertainty.record.held_out_errors
        own = "market" if self._instance.market_size else "separate"
        if own in errors and "baseline" in errors:
            other = errors.get("separate" if own == "market" else "market")
            points.append(
                f"On periods kept out of the fit, the error in log sales (0.1 is about 10%) was "
                f"{errors[own]:.2f}, against {errors['baseline']:.2f} without prices"
                + (f" and {other:.2f} with {self._other_model}." if other else ".")
            )
        if uncertainty.unmeasured:
            points.append(
                f"The curves of {listed(uncertainty.unmeasured)} were typed in or edited, and count as exact."
            )
        return points

    @staticmethod
    def _sign(party: str, interval: tuple[float, float]) -> str:
        if interval[0] > 0 or interval[1] < 0:
            return f"The {party} clearly {'gains' if interval[0] > 0 else 'loses'}."
        return f"The {party} may gain or lose."

    def _charts(self) -> list[Chart]:
        changes = [c for c in (self._advice.products[i] for i in self._largest[:_CHARTED]) if c.change is not None]
        if not self._uncertainty or not changes:
            return []
        others = [None if c.other_model_change is None else 100 * c.other_model_change for c in changes]
        prices = charts.ranges(
            "Change in shelf price, with its 95% interval",
            [c.name for c in changes],
            [100 * (c.change or 0) for c in changes],
            [c.interval and (100 * c.interval[0], 100 * c.interval[1]) for c in changes],
            [charts.PARTY_COLOURS["Retailer"]] * len(changes),
            "Per cent of today's price",
            {f"With {self._other_model}": others} if set(others) != {None} else None,
        )
        gains = {name: gain for party, name in _PARTIES.items() if (gain := self._advice.gains.get(party))}
        profits = charts.ranges(
            "Gain over today, with its 95% interval",
            list(gains),
            [gain.gain for gain in gains.values()],
            [gain.interval for gain in gains.values()],
            [charts.PARTY_COLOURS[name] for name in gains],
            f"{self._figures.currency or 'Profit'} {self._figures.per}",
        )
        return [prices, profits]

    def _assumptions(self) -> list[str]:
        instance, record = self._instance, self._uncertainty and self._uncertainty.record
        points = [
            "The products compete: a price cut takes some of its sales from the others."
            if instance.market_size
            else "The products do not compete: each one's sales depend on its own price alone."
        ]
        if record:
            stores = f" of all {record.stores:,} stores together" * (record.stores > 1)
            controls = f", with {listed(record.controls)} at their usual levels" * bool(record.controls)
            points += [
                f"Figures are the model's for typical sales{stores}{controls}. Today's prices are means over the "
                f"latest {record.periods_today} of {record.periods:,} periods.",
                "Past price changes show what a lasting one would do. If shoppers stock up on offers, or prices were "
                "set in answer to demand, they mislead, and no interval shows it.",
            ]
            if record.left_out:
                held = " They keep today's prices, and their profit is not counted." * bool(instance.market_size)
                points.append(f"Left out, for want of a usable estimate or a cost: {', '.join(record.left_out)}.{held}")
        if self._calibrated:
            shares = instance.handling_cost / self._today.retail_price
            points.append(
                "Today's shelf prices are the retailer's best. That takes a handling cost for each product, from "
                f"{per_cent(shares.min())} to {per_cent(shares.max())} of its price. A negative one stands for the "
                "shoppers that the product draws. Cash profit leaves these costs out."
            )
        elif not instance.uses("handling_cost"):
            points.append(
                "The retailer weighs nothing but these products' margins. If it also weighs handling costs or shopper "
                "traffic, the plan's shelf prices are off. 'fit --calibrate' allows for that."
            )
        if unknown := lacking(instance, "current_wholesale_price"):
            points.append(
                f"Today's wholesale price of {listed(unknown)} is not known, so the gain cannot be split between the "
                "sides. Add current_wholesale_price to the cost sheet."
            )
        return [*points, "Unit costs and other shops' prices stay as they are."]


def _step(change: Change) -> str:
    if change.change is None or change.direction == "keep":
        return "Keep" if change.direction == "keep" else "Stop selling"
    return f"{'▲ Raise' if change.change > 0 else '▼ Cut'} {per_cent(change.change)[1:]}"


def _of(count: int, total: int) -> str:
    if total == 1:
        return "the product" if count else "no product"
    return f"all {total:,} products" if count == total else f"{count:,} of {total:,} products"
