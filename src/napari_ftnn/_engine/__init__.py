"""What any task needs in order to run: its declaration, budget, tiles, stores and clusters."""
