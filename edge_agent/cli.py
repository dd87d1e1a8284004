"""`phasewatch edge`: the agent on a gateway, and its check."""

import logging
from pathlib import Path
from typing import Annotated

import typer

DEFAULT_CONFIG = Path("/etc/phasewatch/edge.toml")

Config = Annotated[
    Path | None, typer.Option("--config", metavar="FILE", help=f"The settings. [default: {DEFAULT_CONFIG}]")
]

edge = typer.Typer(rich_markup_mode=None)


@edge.callback(invoke_without_command=True)
def run(context: typer.Context, config: Config = None) -> None:
    """Read a gateway's meters and send their voltages to central.

    \b
    Examples:
      phasewatch edge --config edge.toml
      phasewatch edge check --config edge.toml
    """
    context.obj = config or DEFAULT_CONFIG
    if context.invoked_subcommand is None:
        from edge_agent import agent
        from edge_agent.settings import load_settings

        logging.basicConfig(level=logging.INFO, format="%(asctime)s %(levelname)s %(message)s")
        raise typer.Exit(0 if agent.run(load_settings(context.obj)) else 1)


@edge.command()
def check(
    context: typer.Context,
    config: Config = None,
    wait: Annotated[str, typer.Option(metavar="DURATION", help="How long to wait for a meter or central.")] = "15s",
) -> None:
    """Read each meter once, try the broker and central, and say what is wrong.

    While the agent is running, this shows how it is doing instead.

    \b
    Examples:
      phasewatch edge check
      phasewatch edge check --config edge.toml --wait 1min
    """
    from edge_agent.check import check as run_checks
    from edge_agent.settings import load_settings
    from phasewatch.settings import parse_duration

    faults = 0
    for subject, good, text in run_checks(load_settings(config or context.obj), parse_duration(wait)):
        print(f"{'ok  ' if good else 'FAIL'}  {subject}: {text}", flush=True)
        faults += not good
    raise typer.Exit(1 if faults else 0)
