import click

from .common import say


@click.command()
@click.argument("folder", metavar="DIR")
def report(folder: str) -> None:
    """Summarise the study in DIR, and write its page, figures and tables to DIR/report."""
    from ..report.page import summary_text, write_report
    from ..study.results import Study

    study = Study(folder)
    say(summary_text(study))
    say(f"\nThe page is {write_report(study)}")
