"""Bringing an asset's streams together by event time, so that a reading can meet the others."""
