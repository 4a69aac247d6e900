from stackelberg.reports.document import Document, Section, Table
from stackelberg.solvers.results import Result, facts_of


def describe_own_result(result: Result, most_rows: int) -> Document:
    used = [(name, f"{value:.10g}") for name, value in result.values.items() if value]
    notes = [f"{len(result.values) - len(used):,} other variables are 0."] * (len(used) < len(result.values))
    notes += [f"{len(used) - most_rows:,} more are in the JSON, CSV and XLSX output."] * (len(used) > most_rows)
    tables = [Table(("Variable", "Value"), used[:most_rows], " ".join(notes))] * bool(result.values)
    objectives = [(name, f"{value + 0.0:.10g}") for name, value in result.objectives.items()]
    tables[:0] = [Table(("Player", "Objective"), objectives[:most_rows])] * (
        len(objectives) > 2 or result.has_answer > bool(result.leader_kind)
    )
    title = "Bilevel problem" if result.leader_kind else "Game"
    return Document(title, [Section(facts=facts_of(result)), Section(tables=tables)], result.warnings, "")
