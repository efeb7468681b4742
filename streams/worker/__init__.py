"""The Faust app: one agent, one table, and the checkpoints that tie them to the log."""
