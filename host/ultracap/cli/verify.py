"""Check a controller, a line for each check. Exits with 1 if one fails.

Comparing the board's files with this package stops the firmware and restarts it, so that check is made only
over USB and with the contactor open.
"""

import argparse
from typing import Any

from ultracap.cli.bring_up import walk
from ultracap.cli.connection import add_link_arguments, open_link, open_pack
from ultracap.cli.output import add_json_flag, print_json, progress
from ultracap.client import Client
from ultracap.commissioning.checks import FAILED, PASSED, SKIPPED, Check
from ultracap.commissioning.verification import running_checks, stop_for_files
from ultracap.errors import DeviceError, UltracapError
from ultracap.flashing import differing_files
from ultracap.identity import Identity, odd_nodes, read_identity
from ultracap_protocol.commands import PROTOCOL_VERSION

EXAMPLE = """ultracap verify --port /dev/ttyACM0
ultracap verify --can socketcan:can0 --all"""

Identities = dict[Any, Identity]  # by node, as the checks find them


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--no-files", action="store_true", help="leave the firmware running")
    parser.add_argument("--all", action="store_true", help="the CAN bus, and every node on it")
    parser.add_argument("--bring-up", action="store_true", help="lead through a new board's first power-up")
    add_json_flag(parser)
    add_link_arguments(parser)


def _files(port: str) -> Check:
    try:
        differing = differing_files(port)
    except DeviceError as error:
        return Check("files", FAILED, str(error))
    if differing:
        return Check("files", FAILED, f"missing or different: {', '.join(differing)}; run ultracap flash")
    return Check("files", PASSED, "the same as this package's")


def _running(client: Client, identities: Identities) -> list[Check]:
    version = client.info("protocol_version")
    if version != PROTOCOL_VERSION:
        return [Check("protocol", FAILED, f"version {version}, not {PROTOCOL_VERSION}; run ultracap flash")]
    identities[getattr(client.link, "node", 0)] = identity = read_identity(client)
    return [
        Check("protocol", PASSED, f"version {version}"),
        Check("firmware", PASSED, str(identity)),
        *running_checks(client),
    ]


def _same_firmware(identities: Identities) -> Check:
    from ultracap.pack.layout import node_words

    odd = odd_nodes(identities)
    usual = {identity.firmware for identity in identities.values()} - odd.keys()
    if not odd:
        return Check("firmware", PASSED if usual else SKIPPED, f"{''.join(usual) or 'not known'} on all")
    named = "; ".join(f"{firmware} on {node_words(nodes)}" for firmware, nodes in odd.items())
    return Check("firmware", FAILED, f"{named}; the others run {usual.pop()}; run ultracap flash")


def _collect_all(args: argparse.Namespace, identities: Identities) -> list[Check]:
    """The checks that a node passes are folded into one."""
    from ultracap.pack.every_node import verify_all  # python-can is slow to import

    with open_pack(args) as live, progress("Checking each node", 1) as done:
        by_node = verify_all(live, lambda client: _running(client, identities), done)
    checks = [
        Check("files", SKIPPED, "they can be read only through each board's USB port"),
        *by_node.pop(None),
        _same_firmware(identities),
    ]
    for node, own in by_node.items():
        if passed := sum(check.result == PASSED for check in own):
            checks.append(Check(f"node {node}", PASSED, f"{passed} checks; {identities[node]}"))
        checks += [
            check._replace(name=f"node {node} {check.name}") for check in own if check.result != PASSED
        ]
    return checks


def collect(args: argparse.Namespace, identities: Identities) -> list[Check]:
    with open_link(args) as link:
        client = Client(link, args.timeout)
        checks = _running(client, identities)
        if checks[0].result == FAILED:
            return checks
        obstacle = "--no-files was given" if args.no_files else stop_for_files(client)
    return [Check("files", SKIPPED, obstacle) if obstacle else _files(link.name), *checks]


def run(args: argparse.Namespace) -> int:
    identities: Identities = {}
    checks = walk(args) if args.bring_up else (_collect_all if args.all else collect)(args, identities)
    failed = [check.name for check in checks if check.result == FAILED]
    if args.json:
        rows = [
            {
                **check._asdict(),
                "passed": check.result not in (FAILED, SKIPPED),
                "skipped": check.result == SKIPPED,
            }
            for check in checks
        ]
        nodes = [{"node": node, **identities[node]._asdict()} for node in sorted(identities)]
        who = {"nodes": nodes} if args.all else next(iter(identities.values()), Identity())._asdict()
        print_json({"passed": not failed, **who, "checks": rows})
    else:
        for name, result, detail in checks:
            print(f"{result.upper() if result == FAILED else result:<9}{name:<18} {detail}")
    if failed:
        raise UltracapError(f"failed: {', '.join(failed)}")
    return 0
