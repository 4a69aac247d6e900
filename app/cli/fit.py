import sys
from argparse import Namespace

from stackelberg.base.errors import UsageError
from stackelberg.base.files import check_destination
from stackelberg.base.messages import printable
from stackelberg.instances.readers import locate
from stackelberg.reports.saving import INSTANCE_FORMATS, REPORT_FORMATS, save
from stackelberg.workflows.fitting import fit

from .inputs import channel_of
from .present import present, show
from .status import ANSWER, NO_ANSWER


def run(arguments: Namespace) -> int:
    costs, output, channel = arguments.costs, arguments.output, channel_of(arguments)
    if costs and not output:
        raise UsageError("--costs makes an instance. Name its file with --output, such as --output instance.xlsx.")
    if not costs and any(value is not None for value in channel.values()):
        raise UsageError("Budgets, the holding rate and the markup go into an instance. Add --costs FILE.")
    if output:
        inputs = [locate(name) for name in (arguments.history, costs) if name]
        check_destination(output, INSTANCE_FORMATS if costs else REPORT_FORMATS, inputs)
    dialect = {"encoding": arguments.encoding, "decimal": arguments.decimal}
    columns = {role: [h for r, h in arguments.column if r == role] for role, _ in arguments.column}
    estimates = fit(
        arguments.history, period_length=arguments.period_length, sheet=arguments.sheet, columns=columns, **dialect
    )
    if not costs:
        present(estimates, arguments)
        return ANSWER if any(product.price_elasticity is not None for product in estimates.products) else NO_ANSWER
    show(estimates, arguments.json)
    limits = not arguments.no_price_limits
    instance = estimates.instance(costs, price_limits=limits, sheet=arguments.costs_sheet, **dialect, **channel)
    save(instance, output)
    note = (
        " Where the cost sheet sets none, an advertised product's max_retail_price is its highest price in the history."
    )
    note *= limits and bool(instance.advertising_elasticity.any())
    print(printable(f"Wrote {output}.{note}"), file=sys.stderr)
    return ANSWER
