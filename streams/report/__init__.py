"""A run over files, or a study of capability, as one HTML file."""
