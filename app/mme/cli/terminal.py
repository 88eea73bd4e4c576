"""How a command behaves at the terminal: options from the environment, clean JSON, and one-line errors."""

import atexit
import gc
import sys
from importlib.metadata import version
from typing import Annotated, Any, NoReturn

import orjson
import typer

from mme.errors import MmeError

JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON document and nothing else.")]


def make_app(summary: str) -> typer.Typer:
    """Return a program with `--version`, `-h` and no subcommands yet. `summary` heads its help page."""
    app = typer.Typer(
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode="markdown",
        context_settings={"help_option_names": ["-h", "--help"]},
    )

    @app.callback(help=summary, invoke_without_command=True)
    def root(
        context: typer.Context,
        show_version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
    ) -> None:
        if show_version:
            typer.echo(f"mme-cache {version('mme-cache')}")
            raise typer.Exit
        if context.invoked_subcommand is None:
            typer.echo(context.get_help())

    return app


def run(app: typer.Typer, name: str, mistakes: tuple[type[Exception], ...] = ()) -> NoReturn:
    """Run the program `name` with the arguments of this process, and exit with its status.

    Every option can also be set by an `MME_*` variable. A user's mistake is printed as one line, and the
    status is then 2. `mistakes` lists the errors that count as such, besides the package's own.
    """
    # Collect garbage less often than usual, and not at all on exit. Imports make a great many objects that
    # live for ever, and the work leaves few cycles.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    group: Any = typer.main.get_command(app)
    for command in group.commands.values():
        _add_variables(command)
    mistakes = (MmeError, *mistakes)
    try:
        sys.exit(group.main(prog_name=name, standalone_mode=False) or 0)
    except typer.TyperException as error:
        message = error.format_message()
    except OSError as error:
        message = f"{error.filename}: {error.strerror}" if error.filename else str(error)
    except MemoryError as error:
        message = f"out of memory: {error}".removesuffix(": ")
    except mistakes as error:
        message = str(error)
    print(f"{name}: {' '.join(message.splitlines())}", file=sys.stderr)
    sys.exit(2)


def _add_variables(command: Any) -> None:
    """Give each option its variable. The help page says so once, at its foot, and not beside every option."""
    for option in command.params:
        flag = next((flag for flag in option.opts if flag.startswith("--")), None)
        if flag and option.envvar is None:
            option.envvar = "MME_" + flag[2:].upper().replace("-", "_")
            option.show_envvar = False
    command.epilog = "Every option is also a variable: `--some-option` is `MME_SOME_OPTION`."


def print_json(document: object) -> None:
    """Write a document to standard output as indented JSON, in UTF-8 whatever the locale."""
    sys.stdout.flush()
    sys.stdout.buffer.write(orjson.dumps(document, option=orjson.OPT_INDENT_2 | orjson.OPT_APPEND_NEWLINE))
    sys.stdout.buffer.flush()
