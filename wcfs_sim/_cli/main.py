"""The `wcfs` command. Commands import what they need when they run, so that --help is quick."""

import sys
import warnings
from contextlib import redirect_stderr, redirect_stdout
from typing import Annotated

import typer

from wcfs_sim import __version__
from wcfs_sim._cli import logs, studies, study_output, theory
from wcfs_sim._cli.printing import say
from wcfs_sim._cli.streams import QuietStream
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
    studies.stability,
    theory.bounds,
    theory.check,
    theory.solve,
    studies.paper,
    study_output.plot,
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
    """Bad input exits 2, with no traceback. If printing fails, files are still saved."""
    output = QuietStream(sys.stdout)
    with redirect_stdout(output), redirect_stderr(QuietStream(sys.stderr)):
        status = _run(arguments)
        output.flush()
        if isinstance(output.failure, BrokenPipeError):
            status = status or 1  # A reader such as `head` has seen enough, and needs no message.
        elif output.failure:
            say(f"error: cannot write to standard output: {output.failure.strerror}")
            status = 2
    sys.exit(status)


def _run(arguments: list[str] | None) -> int | str | None:
    """The exit status."""
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
        try:
            app(arguments, prog_name="wcfs")
        except SystemExit as stop:
            return stop.code
        except InputError as error:
            say(f"error: {error}")
            return 2
        except MemoryError:
            say("error: out of memory")
            return 1
    return 0
