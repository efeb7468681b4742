"""The service around the charts. Its interface is the command line; nothing here is a Python API."""
