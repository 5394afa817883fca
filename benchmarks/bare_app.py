"""What a user would build instead: a Hydra app that logs one MLflow run for each empty job."""

import os

os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"

import hydra
import mlflow


@hydra.main(version_base="1.3")
def job(config):
    mlflow.set_tracking_uri("sqlite:///bare.db")
    with mlflow.start_run():
        mlflow.log_params(dict(config))
        mlflow.log_metric("rate", 0.0)


if __name__ == "__main__":
    job()
