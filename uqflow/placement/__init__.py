"""Where points go: along a stream, on a widened net, by a proposal, in strata, or in pick-freeze matrices."""
