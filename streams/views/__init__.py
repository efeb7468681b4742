"""What people are shown, with no HTTP and no worker."""
