"""Commands, their log and the rollout of configs. The command line and the page use these with no worker."""
