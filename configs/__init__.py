"""The Hydra configs, installed as `bilevel.configs`."""
