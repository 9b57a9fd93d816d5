"""The flags that `simulate` and `size profile` share."""

import argparse
from pathlib import Path

import numpy as np

from ultracap.errors import InputError
from ultracap.readers.options import add_read_arguments, read_options
from ultracap.readers.profile import Profile, read_profile

_SPARSE_S = 2.0


def add_profile_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("profile", type=Path, metavar="PROFILE", help="time_s, and current_a or power_w; positive charges")
    add("--hold", action="store_true", help="hold each row's value until the next; default: straight lines")
    add("--strict", action="store_true", help="the job must be done at end of life and in the cold too")
    add_read_arguments(parser)


def profile_of(args: argparse.Namespace) -> Profile:
    options = read_options(args)
    profile = read_profile(args.profile, options)
    values = profile.values
    if not values.any():
        raise InputError(f"{args.profile}: the {profile.kind} is zero throughout")
    if values.min() >= 0 and not options.current_sign:
        options.note(
            f"{args.profile}: it only charges; if it is a load, say --current-sign discharge-positive"
        )
    if args.hold:
        return profile.held()
    if ((np.diff(profile.time_s) > _SPARSE_S) & (np.abs(np.diff(values)) > np.abs(values).max() / 4)).any():
        options.note(f"{args.profile}: the {profile.kind} ramps from row to row; for steps, say --hold")
    return profile
