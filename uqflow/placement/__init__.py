"""Where points go: along a stream, balanced, by a proposal, in strata, or in pick-freeze matrices."""
