"""The entry point of `tankctl`. It imports only the command that is chosen, so that help is instant."""

import argparse
import importlib
import logging
import os
import sys
from collections.abc import Sequence

from tank_control.errors import InputError, RunError, suggest
from tank_control.terminal import report_error

COMMANDS = {
    "list": "Show the shipped rigs and experiments, and the types with their settings",
    "simulate": "Run an experiment offline; needs no ROS",
    "design": "Analyse a rig; for an experiment, show gains, poles and margins too",
    "compare": "Put experiments, a sweep of a setting, and recorded runs into one table and one plot",
    "plot": "Draw runs as a figure for a report, or lay a recorded run over its simulation",
    "check": "Judge a simulation, a recorded run or the worst of many plants by an experiment's specs",
    "mark": "Run students' designs on an assignment, and write the marks and a report for each",
    "course": "Copy a guided lab, or its worked solution, into a folder",
    "up": "Run an experiment, or this PC's part of a lab, as ROS nodes",
    "status": "Show every running rig in one table",
    "set": "Change settings or the set point of a running rig",
    "stop": "Turn a running rig's pumps off until it is resumed",
    "resume": "Give a stopped rig's pumps back to its controller",
    "dashboard": "Serve a live page that shows and steers the running rigs",
    "identify": "Fit a rig file to a measured log or a bag, check one against it, or tune a PI from a step",
    "calibrate": "Measure a rig's sensors and pumps, check its wiring, and write the hardware section",
    "emulate": "Put a simulated rig behind a serial port, to try the hardware path at a desk",
    "replay": "Recompute a bag and check it, or show what other settings would have commanded",
    "export": "Write a bag as run.csv, a summary and a plot",
    "recover": "Make a whole bag from one that was cut short or damaged",
}
_ROS_MODULES = ("rclpy", "rcl_interfaces", "std_msgs", "std_srvs", "diagnostic_msgs", "tank_control.msg")


def _overview() -> argparse.ArgumentParser:
    width = max(map(len, COMMANDS))
    parser = argparse.ArgumentParser(
        prog="tankctl",
        usage="tankctl [-h] [--version] COMMAND ...",
        description="Simulate, design and run control laboratories of tanks.\n\ncommands:\n"
        + "\n".join(f"  {name:{width}}  {purpose}" for name, purpose in COMMANDS.items()),
        epilog='"tankctl COMMAND --help" explains one. Exit 0: done. 1: the run or check failed. 2: bad input.',
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="store_true", help="print the version and exit")
    return parser


def parser_of(command: str) -> argparse.ArgumentParser:
    """The flags of one command, with the function that runs it as the default of `run`."""
    module = importlib.import_module(f"{__package__}.{command}")
    parser = argparse.ArgumentParser(prog=f"tankctl {command}", description=f"{COMMANDS[command]}.", allow_abbrev=False)
    module.add_arguments(parser)
    parser.set_defaults(run=module.run)
    return parser


def _dispatch(words: Sequence[str]) -> int:
    if words and words[0] in COMMANDS:
        arguments = parser_of(words[0]).parse_args(words[1:])
        status: int = arguments.run(arguments)
        return status
    if words and not words[0].startswith("-"):
        raise InputError(f'"{words[0]}" is not a command. {suggest(words[0], COMMANDS)}')
    overview = _overview()
    if overview.parse_args(words).version:
        from tank_control import __version__

        print(f"tankctl {__version__}")
        return 0
    overview.print_help(sys.stderr)
    return 2


def main(words: Sequence[str] | None = None) -> int:
    """Run `tankctl` with `words`, by default those of the command line, and return its exit status."""
    # The matrices are small, so threads only get in each other's way.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    warnings = logging.StreamHandler()
    warnings.setFormatter(logging.Formatter("warning: %(message)s"))
    logger = logging.getLogger("tank_control")
    logger.addHandler(warnings)
    try:
        return _dispatch(sys.argv[1:] if words is None else words)
    except (InputError, RunError) as error:
        return report_error(error)
    except ModuleNotFoundError as error:
        if not (error.name or "").startswith(_ROS_MODULES):
            raise
        print(
            f"error: this command needs ROS 2, but {error.name} is missing. Source ROS 2 Jazzy and a workspace in "
            "which tank_control is built, or install on Linux x86-64, where pip brings ROS along. Commands such as "
            "simulate, design and replay work without it.",
            file=sys.stderr,
        )
        return 1
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:  # as after `tankctl list | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    finally:
        logger.removeHandler(warnings)
