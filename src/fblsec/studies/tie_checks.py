"""Check that every key which is tied to a varied key is able to follow it."""

from collections.abc import Collection

from fblsec.studies.key_catalogue import has_role, key_spec
from fblsec.studies.requirements import Requirements
from fblsec.studies.ties import TiedSettings
from fblsec.support.errors import InputError
from fblsec.support.keys import Role


def check_followers(config: TiedSettings, varied_keys: Collection[str], kind: str) -> None:
    """Raise an error if a key that must stay fixed during a job follows a varied key.

    Args:
        kind: what varies the keys: "search" or "plan".
    """
    for varied_key in varied_keys:
        for key in config.all_followers([varied_key]):
            reason = _why_fixed(key, kind)
            if reason and key not in varied_keys:
                raise InputError(
                    f"cannot follow {varied_key}, which the {kind} varies, because {reason}; "
                    f"give it a fixed value, or sweep over {varied_key} with -m",
                    key,
                )


def check_followers_of_tuning(config: TiedSettings, tuned_keys: Collection[str]) -> None:
    """Raise an error if tuning would change anything but the algorithm."""
    for tuned_key in tuned_keys:
        for key in config.followers([tuned_key]):
            if not key.startswith("algorithm."):
                raise InputError(
                    f"cannot follow {tuned_key}, because tuning must not change the problem; "
                    "give one of them a fixed value",
                    key,
                )


def _why_fixed(key: str, kind: str) -> str:
    """Return why a key cannot change during a search or a plan, or an empty text if it can."""
    group, _, name = key.partition(".")
    if group == kind and name in Requirements.model_fields:
        return f"a {kind} has one set of requirements"
    if has_role(key, Role.SAMPLING):
        return f"a {kind} uses the same draws throughout"
    if key_spec(key).input_file or (group == "metrics" and ".options." not in key):
        return f"a {kind} uses the same files and functions throughout"
    return ""
