"""The command line. A command's module is imported only when it is used."""

import gc
import os
import signal
import sys
from importlib import import_module

import click

from nashgrid.cli.endings import fail
from nashgrid.launch.address_space import fit_limit

# Each command is the function NAME_command of its module.
_COMMANDS = {
    "run": "running.run",
    "serve": "running.serve",
    "examples": "running.scenarios",
    "init": "running.scenarios",
    "report": "running.report",
    "probe": "studies",
    "compare": "studies",
    "screen": "studies",
    "sweep": "studies",
    "figures": "studies",
    "split": "deployment.folders",
    "invite": "deployment.folders",
    "iso": "deployment.iso",
    "producer": "deployment.producer",
    "key": "deployment.audit",
    "audit": "deployment.audit",
    "receipts": "deployment.audit",
    "archive": "deployment.audit",
}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            if ctx.resilient_parsing:
                return None
            from nashgrid.files.syntax.names import unknown

            raise click.UsageError(unknown("command", cmd_name, _COMMANDS), ctx)
        module = import_module(f"{__name__}.{_COMMANDS[cmd_name]}")
        command: click.Command = getattr(module, f"{cmd_name}_command")
        return command


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="nashgrid", prog_name="nashgrid")
def group() -> None:
    """Electricity markets among strategic parties, each in a process of its own.

    Exit status: 0 settled, 2 bad input, 3 infeasible, 4 not converged or aborted.
    """


def main() -> None:
    # Both are read when their library loads. Our matrices are too sparse for threads to help.
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # A large market is millions of objects with no cycles among them.
    gc.set_threshold(100_000)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        fit_limit()
        status = group.main(prog_name="nashgrid", standalone_mode=False)
    except click.exceptions.NoArgsIsHelpError as help_page:
        status = 0
        click.echo(help_page.format_message())
    except (Exception, KeyboardInterrupt) as error:
        status = fail(error, as_json="--json" in sys.argv)
    # Spares the interpreter a last walk through all of them.
    gc.freeze()
    sys.exit(status if isinstance(status, int) else 0)
