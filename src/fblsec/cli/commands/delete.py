"""`fblsec delete`: show what would be deleted, ask, and then delete it."""

from fblsec.cli import exit_codes
from fblsec.store.deleting import carry_out, plan_deletion
from fblsec.store.location import Location
from fblsec.store.run_lookup import find_run
from fblsec.store.store import Store
from fblsec.support.errors import InputError


def delete(location: Location, name: str, is_confirmed: bool) -> int:
    """Delete the entry with this name or id, and return the exit code."""

    def refuse_ambiguous_name(text: str) -> None:
        """Raise an error in place of the warning that several entries have the name."""
        raise InputError(f"{text}. Nothing was deleted; name the entry by its id")

    store = Store(location, create=False)
    deletion = plan_deletion(store, find_run(store, name, refuse_ambiguous_name))
    print("\n".join(deletion.describe()))
    if not is_confirmed and not _user_agrees():
        print("Nothing was deleted. Add --yes to delete without this question.")
        return exit_codes.FAILED
    done = carry_out(Store(location), deletion)
    if done.describe() != deletion.describe():
        print("Another command has changed what is in use.", *done.describe(), sep="\n")
    print("Deleted. The output folders and reports are still there.")
    return 0


def _user_agrees() -> bool:
    """Ask in the terminal. Without an answer, the user does not agree."""
    try:
        return input("Delete? [y/N] ").strip().lower() in ("y", "yes")
    except EOFError:
        print()
        return False
