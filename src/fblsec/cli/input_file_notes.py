"""What a command says, before any job, of the files that it was given."""

from contextlib import suppress

from fblsec.algorithms.from_file import Stored
from fblsec.files.channels.settings import ChannelFile
from fblsec.files.channels.source import PLAUSIBLE_SNR_DB, described_snrs
from fblsec.files.channels.suggested_readings import described
from fblsec.jobs.config import Config
from fblsec.jobs.progress import say
from fblsec.support.errors import InputError

_COMPARED_DRAWS = 64


def describe_channels(config: Config) -> list[str]:
    """What was read from a channel file, and warnings of what may be wrong with that."""
    channel = config.channel
    if not isinstance(channel, ChannelFile):
        return [f"warning: {caveat}" for caveat in config.caveats()]
    survey = channel.source(*config.needs[:2]).survey()
    snrs = survey.snrs_db(config.system)
    lines = [
        f"{channel.path}: {described(config.counts)}; median SNR per antenna at "
        f"{config.system.power_dbm:g} dBm: {described_snrs(snrs)}"
    ]
    least, most = PLAUSIBLE_SNR_DB
    if not all(least <= snr <= most for snr in snrs.values()):
        lines.append(
            f"warning: a median SNR outside {least} to {most} dB is implausible. The file should "
            "hold amplitude gains with path loss; for normalised data set channel.gain_offset_db"
        )
    asked = channel.eavesdroppers or channel.eavesdropper_links is not None or channel.split.users
    if not config.sizes.eavesdroppers and not asked:
        lines.append("warning: the file has no eavesdroppers; channel.eavesdroppers=none says so")
    if channel.split.users and config.sizes.draws == 1 and not channel.draws:
        lines.append(
            "for many draws from this pool: channel.split.each_draw=true channel.draws=1000"
        )
    return lines + [f"warning: {caveat}" for caveat in config.caveats()]


def _doubts_of_precoders(config: Config, algorithm: Stored) -> list[str]:
    with suppress(InputError):  # the job will report it
        first = config.open_channels().read(0, min(config.sizes.draws, _COMPARED_DRAWS))
        doubts = algorithm.doubts(config.block(first).truth)
        if (held := algorithm.stored_draws) > config.draws:
            scored = f"the first {config.draws:,} of the {held:,} draws in {algorithm.path}"
            doubts.append(f"only {scored} are scored")
        return [f"warning: {doubt}" for doubt in doubts]
    return []


def announce(configs: list[Config]) -> None:
    lines = [line for config in configs for line in describe_channels(config)]
    doubts: dict[Stored, list[str]] = {}  # once for each file, from the first job that has any
    for config in configs:
        if isinstance(config.algorithm, Stored) and not doubts.get(config.algorithm):
            doubts[config.algorithm] = _doubts_of_precoders(config, config.algorithm)
    for line in dict.fromkeys(lines + [line for each in doubts.values() for line in each]):
        say(line)
