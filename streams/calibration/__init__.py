"""Learning from the past: a history and its events in, and a calibration and its backtest out."""
