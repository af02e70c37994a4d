"""`python examples/reproduce HILLSTROM.csv`: the paper's experiments, their figures and a page."""

import hashlib
from collections.abc import Mapping
from pathlib import Path
from string import Template

import click
from claims import CLAIMS
from experiments import METHODS, QUICK, Design, Experiment
from figures import FIGURES, png
from findings import Findings

from kbias.errors import KbiasError
from kbias.record.atomic import ensure_writable, write_files
from kbias.simulation import hillstrom
from kbias.simulation.engine import Run, repeat
from kbias.simulation.journal import Journal

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
BUILD = ROOT / "build" / "reproduction"
FOLDER = click.Path(file_okay=False, path_type=Path)


def _claims(both: Mapping[str, Findings]) -> tuple[str, str]:
    """The table of claims, and how many of them each method reproduces."""
    rows = [["Claim", "Rule", *METHODS.values()], ["---"] * (2 + len(METHODS))]
    held = dict.fromkeys(METHODS, 0)
    for claim, rule, judge in CLAIMS:
        rows.append([claim, rule])
        for method, found in both.items():
            holds, numbers = judge(found)
            held[method] += holds
            numbers = numbers.replace(" 1 runs", " 1 run")
            rows[-1].append(f"{'Reproduced' if holds else '**Not reproduced**'}: {numbers}")
    summary = (
        f"The paper's recipe reproduces {held['paper']} of the {len(CLAIMS)} claims, and the "
        f"default {held['default']}. The claims were made of the paper's recipe, so where one "
        "describes a weakness, the default does well not to reproduce it."
    )
    return "\n".join(f"| {' | '.join(row)} |" for row in rows), summary


def _run(file: Path, design: Design, runs: int, jobs: int, journal: Path) -> list[Run]:
    hillstrom.read(file)
    sources = (file, HERE / "experiments.py")
    inputs = [repr(design), *(hashlib.sha256(path.read_bytes()).hexdigest() for path in sources)]
    cases, ended = design.cases(runs), []

    def show(run: Run) -> None:
        ended.append(run)
        case = ", ".join(f"{key} {value}" for key, value in run.case.items())
        state = f"FAILED: {run.error}" if run.error else "resumed" if run.resumed else "done"
        click.echo(f"{len(ended)}/{len(cases)} {case}: {state}", err=True)

    kept = Journal(journal, "runs", inputs)
    done = repeat(Experiment(str(file), design), cases, journal=kept, jobs=jobs, on_run=show)
    if failed := sum(run.error is not None for run in done):
        raise KbiasError(f"{failed} of {len(done)} runs failed, so the page was not written.")
    return done


@click.command()
@click.argument("file", type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.option("--quick", is_flag=True, help="Tiny studies, only to check that everything runs.")
@click.option("--runs", type=click.IntRange(1), help="Splits per point. Default: 3, or 1 if quick.")
@click.option("--jobs", type=click.IntRange(1), help="Worker processes. Default: one per core.")
@click.option("--out", type=FOLDER, help="Default: docs/reference, or build/reproduction if quick.")
@click.option("--journal", type=FOLDER, default=BUILD, help="Default: build/reproduction.")
def main(
    file: Path, quick: bool, runs: int | None, jobs: int | None, out: Path | None, journal: Path
) -> None:
    """Repeat the paper's experiments on FILE, Hillstrom's e-mail data."""
    design, runs = (QUICK, runs or 1) if quick else (Design(), runs or 3)
    out = out or (BUILD if quick else ROOT / "docs/reference")
    status = f"Each point has {runs} run{'s' * (runs > 1)}."
    if quick:
        status += " **This is the quick mode, whose figures and verdicts mean nothing.**"
    try:
        ensure_writable(out)
        done = _run(file, design, runs, jobs or -1, journal)
        both = {method: Findings(design, method, done) for method in METHODS}
        table, summary = _claims(both)
        page = Template((HERE / "page.md").read_text(encoding="utf-8")).substitute(
            status=status,
            n_rct=f"{design.n_rct:,}",
            n_obs=f"{design.n_obs:,}",
            claims=table,
            summary=summary,
        )
        images = {
            f"images/reproduction-{name}.png": png(draw(both)) for name, draw in FIGURES.items()
        }
        write_files(out, {"reproduction.md": page.encode(), **images})
    except KbiasError as error:
        raise click.ClickException(str(error)) from error
    click.echo(f"{summary}\nWrote {out / 'reproduction.md'}")


if __name__ == "__main__":
    main()
