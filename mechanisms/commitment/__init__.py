"""Who runs, who holds reserve, and at what prices: the ISO's side of a day-ahead market."""
