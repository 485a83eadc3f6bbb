"""From accumulated samples to an estimate and its standard error."""
