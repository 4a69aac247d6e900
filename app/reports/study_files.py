"""Write a study's tables, figures and page into its folder."""

from pathlib import Path

from stackelberg.analysis.study.results import Study
from stackelberg.base.files import replacing

from .contents.study import convergence_figures, profit_figures
from .drawing import write_png
from .records import sheets_of
from .saving import save
from .spreadsheets import write_csv


def write_study(study: Study, folder: Path) -> None:
    for sheet in sheets_of(study):
        with replacing(folder / f"{sheet.title}.csv") as scratch:
            write_csv(sheet, scratch)
    for name, chart in (profit_figures(study) | convergence_figures(study)).items():
        with replacing(folder / f"{name}.png") as scratch:
            write_png(chart, scratch)
    save(study, folder / "report.html")
