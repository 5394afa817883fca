"""Before the first job, describe the user's channel and precoder files and warn about problems."""

from fblsec.algorithms.from_file import Stored
from fblsec.files.channels.descriptions import describe_sizes
from fblsec.files.channels.settings import ChannelFile
from fblsec.files.channels.survey import PLAUSIBLE_SNR_DB, describe_snrs
from fblsec.jobs.config import Config
from fblsec.jobs.progress import say
from fblsec.support.errors import InputError

_CHECKED_DRAWS = 64  # stored precoders are compared with the channels on this many draws


def print_input_notes(configs: list[Config]) -> None:
    """Print the notes on the channels and stored precoders of some jobs, each line only once."""
    lines = []
    for config in configs:
        if isinstance(config.channel, ChannelFile):
            lines += _describe_channel_file(config, config.channel)
        lines += [f"warning: {caveat}" for caveat in config.caveats()]
    # For each precoder file, only the first job that has any warnings is reported.
    warned_about: set[Stored] = set()
    for config in configs:
        algorithm = config.algorithm
        if isinstance(algorithm, Stored) and algorithm not in warned_about:
            warnings = _precoder_file_warnings(config, algorithm)
            if warnings:
                warned_about.add(algorithm)
            lines += [f"warning: {warning}" for warning in warnings]
    for line in dict.fromkeys(lines):
        say(line)


def _describe_channel_file(config: Config, channel: ChannelFile) -> list[str]:
    """Return a line on what was read from a channel file, then any warnings and hints."""
    snrs_db = channel.source(*config.needs[:2]).survey().snrs_db(config.system)
    lines = [
        f"{channel.path}: {describe_sizes(config.counts)}; median SNR per antenna at "
        f"{config.system.power_dbm:g} dBm: {describe_snrs(snrs_db)}"
    ]
    lowest, highest = PLAUSIBLE_SNR_DB
    if not all(lowest <= snr_db <= highest for snr_db in snrs_db.values()):
        lines.append(
            f"warning: a median SNR outside {lowest} to {highest} dB is implausible. The file "
            "should hold amplitude gains that include the path loss. For normalised data, set "
            "channel.gain_offset_db."
        )
    chose_eavesdroppers = (
        channel.eavesdroppers or channel.eavesdropper_links is not None or channel.split.users
    )
    if not config.sizes.eavesdroppers and not chose_eavesdroppers:
        lines.append(
            "warning: the file has no eavesdroppers; if that is intended, add "
            "channel.eavesdroppers=none"
        )
    if channel.split.users and config.sizes.draws == 1 and not channel.draws:
        lines.append(
            "note: for many draws from this pool of receivers, add "
            "channel.split.each_draw=true channel.draws=1000"
        )
    return lines


def _precoder_file_warnings(config: Config, algorithm: Stored) -> list[str]:
    """Return the signs that stored precoders do not match the job's channels."""
    try:
        first_draws = config.open_channels().read(0, min(config.sizes.draws, _CHECKED_DRAWS))
        warnings = algorithm.doubts(config.build_block(first_draws).true_problem)
        stored_draws = algorithm.stored_draws
    except InputError:  # the job gets the same error, and reports it
        return []
    if stored_draws > config.draws:
        warnings.append(
            f"only the first {config.draws:,} of the {stored_draws:,} draws in {algorithm.path} "
            "are scored"
        )
    return warnings
