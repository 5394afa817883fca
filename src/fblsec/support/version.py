"""The versions of the package and of what it stores."""

from fblsec.support.errors import InputError

__version__ = "0.3.0"  # pyproject.toml reads the version from this line

# The format of the store and the output files. Raising it needs a tested migration from every
# earlier format.
FORMAT_VERSION = 1


def require_known_format(stored_version: object, description: str) -> None:
    """Raise an error if a later release wrote the data, since this one could misread it.

    Args:
        stored_version: The format version that is stored with the data, as a number or as text.
        description: Names the file or store in the error message.
    """
    try:
        is_known = float(str(stored_version)) <= FORMAT_VERSION
    except ValueError:
        is_known = False
    if not is_known:
        raise InputError(
            f"{description} has format version {stored_version}, and this fblsec reads up to "
            f"{FORMAT_VERSION}; upgrade fblsec"
        )
