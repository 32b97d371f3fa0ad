import click

from .common import say


@click.command()
@click.argument("spec", metavar="STUDY.toml")
@click.option("--out", metavar="DIR", help="The study's folder. The same command resumes it.")
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler.")
@click.option("--shard", metavar="I/N", help="Do one of N shares, as in a job array. I counts from 0 or 1.")
@click.option("--dry-run", is_flag=True, help="Print the size of the work, and do none of it.")
def study(spec: str, out: str | None, scheduler: str | None, shard: str | None, dry_run: bool) -> None:
    """Run, resume or extend the study that STUDY.toml describes."""
    if out is None and not dry_run:
        raise click.UsageError("give --out DIR, or --dry-run")
    from ..report.text import study_text
    from ..study.run import check_problems, run_study
    from ..study.spec import read_spec

    if dry_run or out is None:
        check_problems(planned := read_spec(spec))
        say(study_text(planned))
    elif run_study(spec, out, scheduler=scheduler, shard=shard).complete:
        say(f"The study is complete: see {out}/runs.parquet, or run: uc-torch report {out}")
    else:
        say(f"This share is done. The last to end will merge them all in {out}.")
