"""Sending readings through the repartition topic, so that those which must meet are on one partition."""
