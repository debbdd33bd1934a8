"""What follows the day-ahead auction: real time, its settlement, contracts and rights."""
