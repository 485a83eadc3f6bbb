"""What a run returns, with its warnings, tables and plots."""
