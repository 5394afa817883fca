"""What a user would build without fblsec. `commands.py` compares with these two programs.

`python bare_app.py -m +x=range(100)` is a Hydra sweep of empty jobs. `python bare_app.py search
100` is an Optuna search of empty trials. Each job or trial logs one run to MLflow.
"""

import os
import sys

os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"

import mlflow
from mlflow.entities import Metric

PARAMETERS = 50
METRICS = 20
STEPS = 5  # of each metric, which gives 100 points


def log_run():
    """Log one run, with one call for all its parameters and one for all its metric points."""
    with mlflow.start_run() as run:
        mlflow.log_params({f"key{number}": number for number in range(PARAMETERS)})
        points = [
            Metric(f"metric{number}", float(step), run.info.start_time, step)
            for number in range(METRICS)
            for step in range(STEPS)
        ]
        mlflow.MlflowClient().log_batch(run.info.run_id, metrics=points)


def sweep():
    """Run the Hydra app with the arguments of this process."""
    import hydra

    @hydra.main(version_base="1.3")
    def job(config):
        log_run()

    job()


def search(trials):
    """Run a TPE search with three objectives, in a new study on SQLite."""
    import optuna

    def objectives(trial):
        x, y, z = (trial.suggest_float(name, 0, 1) for name in "xyz")
        log_run()
        return x + z, 1 - x + y, 2 - y - z

    study = optuna.create_study(
        storage="sqlite:///bare_optuna.db",
        sampler=optuna.samplers.TPESampler(seed=0),
        directions=["maximize", "minimize", "minimize"],
    )
    study.optimize(objectives, trials)


if __name__ == "__main__":
    mlflow.set_tracking_uri("sqlite:///bare.db")
    if sys.argv[1] == "search":
        search(int(sys.argv[2]))
    else:
        sweep()
