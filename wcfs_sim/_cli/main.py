"""The `wcfs` command. Commands import what they need when they run, so that --help is quick."""

import io
import sys
import warnings
from typing import Annotated

import typer

from wcfs_sim import __version__
from wcfs_sim._cli import logs, studies, theory
from wcfs_sim._cli.printing import say
from wcfs_sim._errors import InputError

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for command in (
    studies.run,
    studies.validate,
    studies.compare,
    theory.bounds,
    theory.check,
    theory.solve,
    studies.paper,
    studies.plot,
    logs.replay,
    logs.summarise,
):
    app.command()(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"wcfs-sim {__version__}")
        raise typer.Exit


@app.callback()
def wcfs(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Check, bound, solve and simulate multiserver scheduling policies."""


def main(arguments: list[str] | None = None) -> None:
    """Bad input exits 2, with no traceback."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A terminal that cannot show some character must not lose the results of a long run.
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
        try:
            app(arguments, prog_name="wcfs")
        except InputError as error:
            say(f"error: {error}")
            sys.exit(2)
        except MemoryError:
            say("error: out of memory")
            sys.exit(1)
