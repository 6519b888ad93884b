"""The commands."""

from contextlib import nullcontext
from typing import Any

import click

from ranksync.cli import options
from ranksync.cli.options import flag, library_arguments, option
from ranksync.cli.process import end_on_signals, finish, leave, show
from ranksync.errors import RanksyncError
from ranksync.protocol import names
from ranksync.wire.transport.address import DEFAULT_LISTEN


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(package_name="ranksync", message="%(prog)s %(version)s")
@click.pass_context
def ranksync(context: click.Context) -> None:
    """Keep a copy of a ranking exact over a thin link.

    \b
      ranksync serve top.csv                   where the ranking is
      ranksync pull 127.0.0.1:7265 copy.csv    where the copy is

    Every option can come from a variable: --max-items from RANKSYNC_MAX_ITEMS.

    Exit status: 0 in sync, 2 usage, 3 input or output, 4 network, 5 refused, 6 guard, 7 hook.
    """
    end_on_signals(is_daemon=context.invoked_subcommand in ("serve", "follow"))


@ranksync.command()
@click.argument("sources", nargs=-1, metavar="[NAME=]SOURCE...")
@option(
    "--exec",
    "commands",
    multiple=True,
    type=options.LinePerValue(),
    metavar="NAME=COMMAND",
    help="Serve the standard output of a shell command; repeatable.",
)
@option(
    "--interval", type=float, metavar="SECONDS", help="Between two downloads or runs.  [default: 300, 60]"
)
@options.allow_shrink
@option(
    "--listen",
    default=DEFAULT_LISTEN,
    show_default=True,
    metavar="HOST:PORT",
    help="Port 0 picks a free one.",
)
@option("--state", metavar="DIR", help="Keep the history there, across restarts.")
@flag("--stdio", help="Serve one client on standard input and output, as over ssh.")
@option("--catalog", metavar="FILE", help="Every possible item, for the paper's protocols.")
@options.max_age
@options.parsing
@options.server_security
@options.daemon
@options.limits(*options.SERVER_LIMITS)
def serve(
    sources: tuple[str, ...], commands: tuple[str, ...], log_format: str, log_level: str, **rest: Any
) -> None:
    """Serve rankings, and watch them for changes.

    SOURCE is a file, a directory, an http(s):// URL, ranksync://HOST:PORT[/NAME] to relay another server, or
    redis://HOST:PORT/DB?key=KEY. NAME defaults to the file's stem, or the key.
    SIGHUP reloads the certificate, the token and the sources.
    """
    if not sources and not commands:
        raise click.UsageError("Missing argument '[NAME=]SOURCE...', or --exec.")
    from ranksync.cli.running import hangups, run_daemon
    from ranksync.server import daemon
    from ranksync.server.arguments import asked_over_ssh, named_sources
    from ranksync.wire.transport.stdio import telling_the_client

    async def work() -> None:
        with telling_the_client() if rest["stdio"] else nullcontext():
            named = (asked_over_ssh if rest["stdio"] else named_sources)(sources, commands)
        async with daemon.serve(named, **library_arguments(rest)) as server, hangups(server.reload):
            await server.serve_forever()
        leave(0)

    run_daemon(work(), log_format, log_level)


@ranksync.command()
@click.argument("server")
@click.argument("copy")
@flag("--json", "as_json", help="Print the report as one JSON object.")
@flag("--dry-run", help="Sync and report, but leave the copy as it is.")
@option(
    "--protocol",
    type=click.Choice(names.CHOICES),
    default=names.AUTO,
    metavar="P",
    help=f"auto (the default), or one of the paper's: {', '.join(names.PAPER)}.",
)
@flag("--strict", help="Fail if the copy is not damaged as P assumes, rather than carry on with auto.")
@option("--catalog", metavar="FILE", help="Every possible item, as given to the server.")
@options.copying
@options.parsing
@options.client_security
@options.limits(*options.CLIENT_LIMITS)
def pull(server: str, copy: str, as_json: bool, **rest: Any) -> None:
    """Bring a copy up to date, once.

    SERVER is HOST:PORT[/NAME], ssh://[USER@]HOST[:PORT]/PATH, or the http(s):// URL of a published folder.
    COPY is a file or redis://HOST:PORT/DB?key=KEY, and need not exist. It ends exact or untouched.
    A COPY of - is standard output, and the report then goes to standard error. With --all it is a directory.
    """
    import json

    from ranksync.cli.running import run
    from ranksync.client import report
    from ranksync.client.pull import pull

    def text_of(result: report.Report) -> str:
        if as_json:
            return json.dumps(report.as_json(result))
        if result.rankings is None:
            return report.summary(result, dry_run=rest["dry_run"])
        from ranksync.client.directory.lines import directory_summary

        return directory_summary(result, dry_run=rest["dry_run"])

    async def work(arguments: dict[str, Any]) -> None:
        try:
            result = await pull(server, copy, **arguments)
        except RanksyncError as error:
            if error.report is not None:
                show(text_of(error.report))
            raise
        finish(text_of(result), to_stderr=copy == "-")

    run(work(library_arguments(rest)))


@ranksync.command()
@click.argument("server")
@click.argument("copy")
@option("--interval", type=float, metavar="SECONDS", help="Between requests to a web host.  [default: 5]")
@options.copying
@options.parsing
@options.client_security
@options.daemon
@options.limits(*options.CLIENT_LIMITS)
def follow(server: str, copy: str, log_format: str, log_level: str, **rest: Any) -> None:
    """Keep a copy up to date, as changes happen.

    SERVER and COPY are as for pull. It reconnects by itself, and undoes local edits of the copy.
    """
    from ranksync import logs
    from ranksync.cli.running import hangups, limit_threads, run_daemon
    from ranksync.client.diff import diff_lines
    from ranksync.client.directory.lines import differences_by_file
    from ranksync.client.follow import follow

    async def carry_on() -> None:
        logs.info("hangup", reason="a follower reads its certificate and token anew when it reconnects")

    async def work() -> None:
        if rest["all"]:
            limit_threads()
        async with hangups(carry_on):
            async for report in follow(server, copy, **library_arguments(rest)):
                if lines := [*diff_lines(report.diff or ()), *differences_by_file(report)]:
                    show("\n".join(lines))

    run_daemon(work(), log_format, log_level)


@ranksync.command()
@click.argument("server", metavar="HOST:PORT[/NAME]")
@flag("--json", "as_json", help="Print the list as one JSON object.")
@options.client_security
@options.limits("--timeout", "--hello-timeout")
def status(server: str, as_json: bool, **rest: Any) -> None:
    """List a server's rankings; a health check."""
    import json

    from ranksync.cli.running import run
    from ranksync.client.status import as_json as row
    from ranksync.client.status import listing, status

    rankings = run(status(server, **library_arguments(rest)))
    finish(json.dumps({"rankings": list(map(row, rankings))}) if as_json else listing(rankings))


@ranksync.command()
@click.argument("places", nargs=-1, required=True, metavar="SOURCE DIR")
@option(
    "--exec", "command", metavar="[NAME=]COMMAND", help="Publish its standard output, in the place of SOURCE."
)
@flag("--guard", help="Refuse a ranking that is empty, under half as long, or another kind of thing.")
@flag("--allow-shrink", help="Accept such a ranking from a URL or a command, which are guarded otherwise.")
@flag("--watch", help="Keep running, and publish each change.")
@option("--interval", type=float, metavar="SECONDS", help="With --watch, the least time between versions.")
@options.parsing
@options.logging
@options.limits(*options.CLIENT_LIMITS, "--history-bytes")
def publish(
    places: tuple[str, ...], command: str | None, log_format: str, log_level: str, **rest: Any
) -> None:
    """Write a source into a folder for any web host or CDN.

    SOURCE is as for serve, or - for standard input. A source of many rankings gives a folder in DIR for each.
    Run it after each change, and upload DIR with index.json last. Readers pull or follow the folder's URL.
    """
    if len(places) != (2 if command is None else 1):
        raise click.UsageError("Give SOURCE and DIR, or --exec and DIR.")
    end_on_signals(is_daemon=rest["watch"])
    from ranksync.cli.running import run, run_daemon
    from ranksync.server.arguments import unnamed_command
    from ranksync.server.publish import publish

    async def work() -> None:
        source, directory = places[0] if command is None else unnamed_command(command), places[-1]
        is_new = await publish(source, directory, **library_arguments(rest))
        finish(f"published to {directory}" if is_new else f"{directory} is already up to date")

    if rest["watch"]:
        run_daemon(work(), log_format, log_level)
    else:
        run(work())


@ranksync.command()
def demo() -> None:
    """Mend a made-up leaderboard on loopback, then run the paper's protocols."""
    from ranksync.cli.running import run
    from ranksync.demo.leaderboard import demonstrate_leaderboard
    from ranksync.demo.paper import demonstrate_paper

    async def work() -> None:
        show(await demonstrate_leaderboard() + "\n")
        finish(await demonstrate_paper())

    run(work())
