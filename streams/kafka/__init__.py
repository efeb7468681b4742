"""Talking to Kafka outside the worker's main loop, and splitting what that loop fetches."""
