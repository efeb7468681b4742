"""The worker over HTTP: metrics, health, the JSON API and the page."""
