"""What a sensor should read, given other streams: its drivers."""
