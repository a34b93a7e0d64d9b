"""From the words of a command, through Hydra's config groups, to typed settings."""
