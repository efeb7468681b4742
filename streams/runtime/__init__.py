"""What a worker's jobs run on: Faust, sending, group membership and health."""
