"""What people are shown of streams and fleets, with no HTTP and no worker."""
