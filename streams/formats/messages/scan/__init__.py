"""The compiled scanner for common messages, which makes no Python object for a reading.

A tokenizer (one of the `*_tokens`) writes a run of messages on a `tape`, and `emit` turns the tape
into columns by a `plan`. Between them, `sorts` and `envelopes` apply what a ready-made format's parser says.
None ever decides that a message is bad: whatever they are not sure of is left to the general reader, and
tests hold them to give exactly what it would.
"""
