"""AC power flow on the schedule and on what happened."""
