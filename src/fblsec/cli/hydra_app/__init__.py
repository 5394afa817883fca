"""The Hydra application. No other package imports Hydra or OmegaConf."""
