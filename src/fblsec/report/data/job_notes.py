"""The warnings and notes that a report's page gives about its jobs."""

from collections.abc import Sequence

from fblsec.report.data.caveats import caveats, unused_power
from fblsec.store.job_result import JobResult


def unfinished_job_warnings(jobs: Sequence[JobResult]) -> list[str]:
    """Return a line for each job that did not finish, with the cause if it is known."""
    return [
        f"{job.name}: {job.status}. {job.failure}".strip()
        for job in jobs
        if job.status != "finished"
    ]


def notes_on_jobs(jobs: Sequence[JobResult]) -> list[str]:
    """Return the caveats on comparing these jobs, on their precoders, and on their channels."""
    settings_and_metrics = [(job.settings, job.scores or job.metrics) for job in jobs]
    stored = dict.fromkeys(sentence for job in jobs for sentence in job.caveats)
    return [*caveats(settings_and_metrics), *unused_power(settings_and_metrics), *stored]
