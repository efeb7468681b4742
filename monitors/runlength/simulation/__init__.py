"""Run lengths by running a chart's own step on simulated streams."""
