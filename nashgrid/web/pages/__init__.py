"""The pages of the board, the host and a seat."""
