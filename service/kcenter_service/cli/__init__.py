"""The `kcenter` command.

Each command imports what it needs when it runs, so that `--help` and a usage error come at once.
"""

import gc
import os
import sys
from typing import Annotated, NoReturn

import typer

import kcenter
from kcenter.errors import InfeasibleError, InputError, KCenterError
from kcenter_service.cli import check, demo, replay, services, solve, streams, terminal
from kcenter_service.cli.groups import expand_groups
from kcenter_service.runtime.supervision import interrupt_on_signals

#: What typer returns after Ctrl-C.
_INTERRUPTED = 130
#: Imports make many objects and no garbage, so the collector runs only after this many new ones.
_YOUNG_OBJECTS = 50_000

app = typer.Typer(add_completion=False, context_settings={"help_option_names": ["-h", "--help"]})
for command in (
    solve.solve,
    solve.cover,
    solve.diversify,
    demo.demo,
    check.check,
    services.broker,
    services.serve,
    services.worker,
    services.solver,
    streams.publish,
    streams.query,
    replay.replay,
    streams.reset,
):
    app.command()(expand_groups(command))


@app.callback(invoke_without_command=True)
def overview(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    """Choose k centers for a file or a Kafka stream, with a proof of how good they are."""
    if version:
        print("kcenter", kcenter.__version__)
        raise typer.Exit
    if context.invoked_subcommand is None:
        typer.echo(context.get_help())
        raise typer.Exit(2)


def main() -> NoReturn:
    """Run the command line, and exit with its status."""
    gc.set_threshold(_YOUNG_OBJECTS)
    interrupt_on_signals()
    terminal.prepare()
    status = run(sys.argv[1:])
    gc.freeze()  # Spares the last collection, which would look at every library's objects.
    sys.exit(status)


def run(arguments: list[str]) -> int:
    """Run one command. A failure becomes a sentence on standard error, and a status."""
    try:
        status = typer.main.get_command(app).main(arguments, "kcenter", standalone_mode=False)
    except typer.TyperException as error:
        return _fail(error.format_message(), error.exit_code)
    except InputError as error:
        return _fail(str(error), 2)
    except InfeasibleError as error:
        return _fail(str(error), 3)
    except (KCenterError, OSError) as error:
        return _fail(str(error), 1)
    except KeyboardInterrupt:
        status = _INTERRUPTED
    except Exception as error:
        if os.environ.get("KCENTER_DEBUG"):
            raise
        return _fail(f"Unexpected {error!r}; set KCENTER_DEBUG=1 to see where it arose.", 1)
    return _fail("Interrupted.", 1) if status == _INTERRUPTED else int(status or 0)


def _fail(message: str, status: int) -> int:
    terminal.error(message)
    return status
