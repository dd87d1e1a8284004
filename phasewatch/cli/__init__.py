"""The command line, and the one place that loads the agents and the simulator.

Each command imports what it needs inside its function: `--help` stays quick, and a gateway has no numpy.
"""

import sys
from importlib.util import find_spec
from typing import Annotated

import typer

from phasewatch import __version__
from phasewatch.cli.acl import acl
from phasewatch.cli.demo import demo
from phasewatch.cli.edge import edge
from phasewatch.cli.grid import grid_app
from phasewatch.cli.identify import identify
from phasewatch.cli.replay import replay
from phasewatch.cli.serve import copy_store, serve
from phasewatch.cli.simulate import simulate
from phasewatch.cli.study import study
from phasewatch.errors import InputError

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"phasewatch {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Find which phase each home is connected to, from voltages alone."""


app.command()(identify)
app.command()(serve)
app.command()(copy_store)
app.command()(simulate)
app.command()(study)
app.add_typer(edge, name="edge")
app.command()(acl)
app.add_typer(grid_app, name="grid")
app.command()(replay)
app.command()(demo)


def main() -> None:
    try:
        app()
    except InputError as error:
        print(error, file=sys.stderr)
        sys.exit(2)
    except ModuleNotFoundError as error:
        if find_spec("numpy"):
            raise
        advice = "For this command, install phasewatch with its dependencies"
        print(f"This is a gateway install, which runs only `phasewatch edge`. {advice} ({error}).", file=sys.stderr)
        sys.exit(2)
