"""Incidents on Kafka: one worker groups the signal topic, and every worker follows the result."""
