"""Runs the benchmarks, prints their tables in Markdown, and draws the charts."""

import tempfile
from collections.abc import Iterable
from pathlib import Path
from types import ModuleType

import click

from bench import boards, data, followers, idle, paper, relay_tree, rivals, scale, sorted_sets, stalled
from bench.faults import run as campaigns
from bench.faults import soak
from bench.relay import SLOW_LINES, Line

_COSTS = ("rivals", "paper", "scale", "formats", "growth", "boards", "followers", "relays", "stalled", "idle")
PARTS = (*_COSTS, "redis", "faults", "soak")
_FILE = click.Path(exists=True, dir_okay=False, resolve_path=True, path_type=Path)
_FOLDER = click.Path(exists=True, file_okay=False, resolve_path=True, path_type=Path)


@click.command()
@click.argument("parts", nargs=-1, type=click.Choice(PARTS))
@click.option(
    "--pair",
    "pairs",
    multiple=True,
    type=(_FILE, _FILE),
    metavar="OLD NEW",
    help="Two versions of your own file.",
)
@click.option("--pairs", "folders", multiple=True, type=_FOLDER, help="Of NAME.old.EXT and NAME.new.EXT.")
@click.option(
    "--line",
    "lines",
    multiple=True,
    type=click.Choice(list(SLOW_LINES)),
    default=list(SLOW_LINES),
    help="On which to time the rivals too, through a throttling relay.",
)
@click.option("--slow-lines/--no-slow-lines", default=True)
@click.option("--quick", is_flag=True, help="Only ranksync, the patch and rsync: no slow lines or charts.")
@click.option("--summary-only", is_flag=True, help="Show no single pair's bytes, as for a held-out set.")
@click.option(
    "--items", multiple=True, type=click.IntRange(1), default=(10**6, 10**7), help="Lengths for `scale`."
)
@click.option(
    "--rows",
    "table_rows",
    multiple=True,
    type=click.IntRange(1),
    default=(10**5, 10**6),
    help="And of tables.",
)
@click.option("--format-rows", type=click.IntRange(1), default=200_000, help="Of the table for `formats`.")
@click.option("--followers", "crowds", multiple=True, type=click.IntRange(1), default=(1000, 10_000))
@click.option(
    "--files", "file_counts", multiple=True, type=click.IntRange(1), default=(100, 1000), help="For `idle`."
)
@click.option("--boards", "board_count", type=click.IntRange(1), default=1000)
@click.option("--relayed", type=click.IntRange(2), default=9000, help="Followers, for `relays`.")
@click.option("--members", type=click.IntRange(10), default=10**6, help="Of the set for `redis`.")
@click.option("--faults", type=click.IntRange(1), default=100_000, help="Damaged links.")
@click.option("--soak", "soak_seconds", type=click.IntRange(1), default=600, help="Its seconds.")
@click.option(
    "--charts", type=click.Path(file_okay=False, path_type=Path), default="build/charts", show_default=True
)
def main(
    parts: tuple[str, ...],
    pairs: tuple[tuple[Path, Path], ...],
    folders: tuple[Path, ...],
    lines: tuple[str, ...],
    slow_lines: bool,
    quick: bool,
    summary_only: bool,
    items: tuple[int, ...],
    table_rows: tuple[int, ...],
    format_rows: int,
    crowds: tuple[int, ...],
    file_counts: tuple[int, ...],
    board_count: int,
    relayed: int,
    members: int,
    faults: int,
    soak_seconds: int,
    charts: Path,
) -> None:
    """Run the PARTS named: by default all of them, or with pairs of your own, the rivals."""
    parts = parts or (PARTS[:1] if pairs or folders else PARTS)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if "rivals" in parts:
            chosen = [data.Pair(new.stem, old, new) for old, new in pairs]
            chosen += [pair for each in folders for pair in data.pairs_in(each, folder)]
            chosen = chosen or [data.generate(kind, folder) for kind in data.KINDS]
            is_full = not quick and not summary_only
            throttled = [SLOW_LINES[line] for line in lines if slow_lines and is_full]
            results = _rivals(chosen, throttled, quick, summary_only)
            if is_full:
                _plots(charts).bytes_chart(results, charts / "bytes.svg")
            if throttled:
                _plots(charts).time_chart(results, charts / "time.svg")
        if "paper" in parts:
            _print(paper.rows(points := list(paper.measure())))
            _plots(charts).paper_chart(points, charts / "paper.svg")
        if "scale" in parts:
            _print(scale.rows(items, table_rows, folder))
            click.echo(f"ranksync --help: {scale.help_milliseconds():.0f} ms\n")
        if "formats" in parts:
            _print(scale.format_rows(format_rows, folder))
        if "growth" in parts:
            _print(scale.growth_rows(folder))
        if "boards" in parts:
            _print(boards.rows(board_count, folder))
            _print(boards.follower_rows(board_count, folder))
        for crowd in crowds if "followers" in parts else ():
            _print(followers.rows(crowd, folder))
        if "relays" in parts:
            _print(relay_tree.rows(relayed, folder))
        if "stalled" in parts:
            _print(stalled.rows(folder))
        if "idle" in parts:
            _print(idle.rows(file_counts, folder))
        if "redis" in parts:
            _print(sorted_sets.rows(members, folder))
        if "faults" in parts:
            _print(campaigns.rows(faults))
        if "soak" in parts:
            _print(soak.rows(soak_seconds, folder))


def _rivals(
    pairs: list[data.Pair], lines: list[Line], quick: bool, summary_only: bool
) -> list[rivals.Result]:
    """A pair on which a tool fails is left out for all tools. The run goes on, and fails at its end."""
    tools, results, failures = rivals.installed_tools(quick=quick), [], []
    for number, pair in enumerate(pairs, 1):
        click.echo(f"{number} of {len(pairs)}" + f": {pair.name}" * (not summary_only), err=True)
        try:
            results += [rivals.measure(pair, tool, lines) for tool in tools]
        except RuntimeError as error:
            failures.append(f"\n{pair.name}: {error}")
    if results and not summary_only:
        _print(rivals.rows(results))
        _print(rivals.totals(results))
    _print(rivals.summary(results))
    if failures:
        raise RuntimeError(
            f"{len(failures)} of {len(pairs)} pairs failed, and are left out{''.join(failures)}"
        )
    return results


def _plots(charts: Path) -> ModuleType:
    """Only a run that draws needs matplotlib."""
    from bench import plots

    charts.mkdir(parents=True, exist_ok=True)
    return plots


def _print(rows: Iterable[list[str]]) -> None:
    for number, row in enumerate(rows):
        click.echo(f"| {' | '.join(row)} |" + f"\n|{'---|' * len(row)}" * (number == 0))
    click.echo()


if __name__ == "__main__":
    try:
        main()
    except RuntimeError as error:
        raise SystemExit(f"bench: {error}") from None
