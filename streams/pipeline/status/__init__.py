"""How a pipeline's streams stand, for whoever asks. Nothing here moves a chart."""
