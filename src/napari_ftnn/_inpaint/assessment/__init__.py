"""What a mask covers, which fill suits it, and whether the finished fill can be trusted."""
