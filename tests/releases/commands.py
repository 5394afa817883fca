"""The commands whose outputs were recorded. The recorder and the tests both run them.

The recorded files are keyed by the names here, so do not change or rename an entry.
"""

SMALL = "system.antennas=3 system.users=2 system.eavesdroppers=2 draws=6"

# The arguments of `fblsec run` that filled the store, in order, by the label of each result.
_JOBS = {
    "single": "algorithm=joint export=npz",
    "power": "-m algorithm=gpi,rzf,mrt system.power_dbm=10,30",
    # Its two jobs of rzf are taken from the sweep `power`.
    "reused": "-m algorithm=rzf,zf system.power_dbm=10,30 resume=true",
    "phase2": "-m algorithm=joint,direct,rzf",
    "outage": "-m algorithm=gpi,rzf csi=partial csi.outage_target=0.1 system.power_dbm=10,30",
    "modes": "-m algorithm=gpi,rzf csi=perfect,partial",
    "threats": "-m algorithm=direct,rzf algorithm.phase2=none threat=paper,cancelling "
    "objective=max_min",
    "jain": "-m algorithm=rzf,mrt metrics=jain",
    "pilots": "-m algorithm=rzf csi=estimated csi.pilot_power_dbm=0 csi.pilots=2,16 "
    "system.blocklength=50,400",
    # Zero forcing cannot serve four users with three antennas, so one job fails.
    "failed": "-m algorithm=rzf,zf system.users=2,4",
    "bound": "algorithm=optimal system.users=1",
    "plan": "-m plan=power plan.least_rate=4 plan.resolution=1 algorithm=rzf,mrt",
    "front": "search=pareto search.trials=5 search.name=front",
    "tune": "search=tune algorithm=gpi search.trials=4 search.name=tune",
}
JOB_LABELS = list(_JOBS)
SEARCH_LABELS = ["front", "tune"]

# The commands that make tables from a stored result, by the release that wrote the store.
REPORTS = {
    "e79d015": [
        "report old",
        "report old report.baseline=rzf",
        "report old report.figure=distribution",
        "report old_front",
    ],
    "05cae71": [
        *(f"report {label}" for label in JOB_LABELS),
        "report power report.baseline=rzf",
        "report power report.baseline={power_dbm:10}",
        "report power report.best=[power_dbm]",
        "report power report.figure=distribution",
        "report power report.figure=table report.only.algorithm=[gpi,mrt]",
        "report power report.metrics=[min_secrecy_rate,served_users]",
        "report power report.x=power_dbm report.series=[algorithm] report.panels=[] "
        "report.gain=true report.labels.rzf=Baseline report.limits.gain=[-1,3] "
        "report.marks.sum_secrecy_rate=4 report.title=Power report.size=[7.16,3] "
        "report.style=ggplot report.notes=false",
        "report power reused",
        "report power outage",
        "report modes threats --across threat,objective",
        "report phase2 report.figure=convergence",
        "report modes report.baseline={csi:perfect}",
        "report pilots report.best=[pilots] report.metrics=[sum_secrecy_rate,pilots]",
        "show single --draw 1",
    ],
}


def run_arguments(label, *overrides):
    """Return the arguments of `fblsec` that made the result with this label.

    Where a key is given twice, only its last value is kept.
    """
    arguments = [*SMALL.split(), *_JOBS[label].split(), f"label={label}", *overrides]
    by_key = {argument.partition("=")[0]: argument for argument in arguments}
    flags = [by_key.pop("-m")] if "-m" in by_key else []
    return ["run", *flags, *by_key.values()]


def expected_exit_code(label):
    """Return the exit code of the command with this label: 1 if one of its jobs fails."""
    return 1 if label == "failed" else 0
