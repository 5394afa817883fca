"""`fblsec report` and `fblsec log`: the commands that work on what is stored."""

from pathlib import Path

from fblsec.jobs.progress import say
from fblsec.tracking.loading import read_joined
from fblsec.tracking.location import Location
from fblsec.tracking.store import Store


def report(location: Location, arguments: list[str], across: list[str], out: Path | None) -> int:
    from fblsec.cli.hydra_app.report_arguments import split_settings
    from fblsec.reporting.page import slug
    from fblsec.reporting.report import write_report
    from fblsec.reporting.settings import Request

    (names, given), notes = split_settings(arguments), []
    Request.of({}, given)  # a wrong key or value is refused before the store is opened

    def warn(text: str) -> None:
        say(f"warning: {text}")
        notes.append(f"{text[0].upper()}{text[1:]}.")

    say(location.passed_over())
    results = read_joined(Store(location, create=False), names, across, warn)
    ids = (part.run_id[:6] for part in results.sources)
    folder = out or Path("reports", "-".join([slug(results.name), *ids][:5]))
    request = Request.of(results.hints, given)
    page = write_report(results, folder, request, notes)
    for text in request.passed_over:
        say(f"warning: {text}")
    print(f"{results.name}: {page}")
    return 0
