import click

from .common import say


@click.command()
@click.argument("folder", metavar="DIR")
@click.option(
    "--control", metavar="LABEL", help="Test the other methods against this one, in place of the spec's."
)
def report(folder: str, control: str | None) -> None:
    """Summarise the study in DIR, and write its page, figures and tables to DIR/report."""
    from ..report.page import summary_text, write_report
    from ..study.results import Study

    study = Study(folder)
    say(summary_text(study, control))
    say(f"\nThe page is {write_report(study, control=control)}")
