"""The baseline of `commands.py`: a Hydra app whose jobs only log one MLflow run each."""

import os

os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"

import hydra
import mlflow


@hydra.main(version_base="1.3")
def job(config):
    """Log the config and one metric."""
    mlflow.set_tracking_uri("sqlite:///bare.db")
    with mlflow.start_run():
        mlflow.log_params(dict(config))
        mlflow.log_metric("rate", 0.0)


if __name__ == "__main__":
    job()
