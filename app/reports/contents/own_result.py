from stackelberg.reports.document import Document, Section, Table
from stackelberg.solvers.results import Result, facts_of


def describe_own_result(result: Result, most_rows: int) -> Document:
    used = [(name, f"{value:.10g}") for name, value in result.values.items() if value]
    notes = [f"{len(result.values) - len(used):,} other variables are 0."] * (len(used) < len(result.values))
    notes += [f"{len(used) - most_rows:,} more are in the JSON, CSV and XLSX output."] * (len(used) > most_rows)
    tables = [Table(("Variable", "Value"), used[:most_rows], " ".join(notes))] * bool(result.values)
    return Document("Bilevel problem", [Section(facts=facts_of(result)), Section(tables=tables)], result.warnings, "")
