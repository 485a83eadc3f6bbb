"""What a study returns, with its warnings, tables and plots."""
