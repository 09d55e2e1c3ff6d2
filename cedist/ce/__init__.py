"""What cedist knows about BLS files, and how any survey's files become a store."""
