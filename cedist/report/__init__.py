"""Results as users see them: tables, files and plots."""
