"""What each job means: its declaration, its public function and its results. Private."""
