"""The Hydra configuration, installed as `emgdl.conf`."""
