"""The `creditmig` command. A subcommand's module is imported only when it runs."""

import importlib
from typing import Any

import click

from creditmig import __version__
from creditmig._errors import InputError, collecting_warnings, suggestion

__all__ = ["main"]

_COMMANDS = {
    "matrix": ("_matrix", "Fit a matrix to PDs, and bring it to another horizon."),
    "estimate": ("_estimate", "Estimate a matrix from a history of ratings."),
    "irc": ("_charge", "Simulate the Incremental Risk Charge of a book."),
    "drc": ("_charge", "Simulate the FRTB default risk charge of a book."),
    "uncertainty": ("_validation", "Price the choice of PD rule, root, correlation and recovery."),
    "pool": ("_validation", "Set observed matrices against a uniform pool's percentiles."),
    "hmm": ("_hmm", "Find the credit quality behind posted ratings."),
    "bayes": ("_bayes", "Estimate a generator for every issuer profile."),
    "creditrisk-plus": ("_creditrisk", "Compute the CreditRisk+ loss distribution of a loan book."),
    "stress": ("_stress", "Project each name's ratings under macro scenarios."),
    "warm-up": ("_warm_up", "Compile the kernels now, so that first runs are quick."),
}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            ctx.fail(f"There is no command {cmd_name!r}.{suggestion(cmd_name, _COMMANDS)}")
        module = importlib.import_module(f"{__name__}.{_COMMANDS[cmd_name][0]}")
        command: click.Command = getattr(module, cmd_name.replace("-", "_"))
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl([(name, summary) for name, (_, summary) in _COMMANDS.items()])

    def invoke(self, ctx: click.Context) -> Any:
        from creditmig.cli._output import Output

        with collecting_warnings() as warnings:
            output = ctx.obj = Output(warnings)
            try:
                return super().invoke(ctx)
            except InputError as error:
                failure, status = f"error: {error}", 2
            except MemoryError:
                failure, status = "error: there is not enough memory. Try a smaller input.", 1
            except KeyboardInterrupt:
                failure, status = f"Interrupted. {output.on_interrupt}".strip(), 130
            finally:
                output.tell()
        output.say(failure)
        raise click.exceptions.Exit(status)


@click.group(
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="creditmig")
def main() -> None:
    """Credit rating migration, from rating histories and agency matrices to capital."""
