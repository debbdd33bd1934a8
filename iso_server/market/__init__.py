"""One horizon's market as the ISO runs it: who trades, their messages, and the settlement."""
