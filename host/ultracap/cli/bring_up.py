"""`ultracap verify --bring-up`: leads through the first power-up at a terminal."""

import argparse
import sys

from ultracap.cli.connection import open_link
from ultracap.client import Client
from ultracap.commissioning.bring_up import STEPS, Step, look_at
from ultracap.commissioning.checks import FAILED, PASSED, SKIPPED, Check
from ultracap.errors import DeviceError, InputError

_GO, _SKIP, _QUIT, _YES, _NO = "", "s", "q", "y", "n"


def walk(args: argparse.Namespace) -> list[Check]:
    if args.all:
        raise InputError("--bring-up is for one board; leave out --all")
    return _guided(args) if sys.stdin.isatty() else _unattended(args)


def _unattended(args: argparse.Namespace) -> list[Check]:
    """With nobody to change the wiring, only what holds on a finished installation can be checked."""
    with open_link(args) as link:
        client = Client(link, args.timeout)
        return [
            look_at(step, client)
            if step.lasting
            else Check(step.name, SKIPPED, f"needs a terminal. {step.do}")
            for step in STEPS
        ]


def _guided(args: argparse.Namespace) -> list[Check]:
    _say("Change plugs with the supplies off. Between checks the port is free for other commands.")
    checks: list[Check] = []
    for number, step in enumerate(STEPS, 1):
        _say(f"\nStep {number} of {len(STEPS)}, {step.name}\n  Do: {step.do}.\n  Expect: {step.expect}.")
        check = Check(step.name, SKIPPED, "left out")
        question = "Enter when done, s to skip, q to stop"
        while (answer := _ask(question, _GO, _SKIP, _QUIT)) == _GO:
            check = _check(step, args)
            _say(f"  {check.result}: {check.detail}")
            if check.result != FAILED:
                break
            question = "Enter to check again, s to go on as failed, q to stop"
        checks.append(check)
        if answer == _QUIT:
            break
    _say("")
    return checks + [Check(step.name, SKIPPED, "not reached") for step in STEPS[len(checks) :]]


def _check(step: Step, args: argparse.Namespace) -> Check:
    check = Check(step.name, PASSED, "as you saw")
    if step.look:
        try:
            with open_link(args) as link:  # anew, since the board has been off
                check = look_at(step, Client(link, args.timeout))
        except DeviceError as error:
            return Check(step.name, FAILED, str(error))
    if (
        step.by_eye
        and check.result not in (FAILED, SKIPPED)
        and _ask("As expected? y or n", _YES, _NO) != _YES
    ):
        return Check(step.name, FAILED, f"not seen: {step.expect}")
    return check


def _say(words: str, end: str = "\n") -> None:
    """On standard error, which leaves standard output to the result."""
    print(words.replace("`", ""), end=end, file=sys.stderr, flush=True)


def _ask(question: str, *answers: str) -> str:
    """At the end of the input, the last of the answers."""
    while True:
        _say(f"  {question}: ", end="")
        if not (line := sys.stdin.readline()):
            return answers[-1]
        if (answer := line.strip().lower()[:1]) in answers:
            return answer
