"""The command line. Each command imports only what it uses, and --help nothing heavy."""
