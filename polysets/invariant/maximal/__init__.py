"""The largest sets that a closed loop keeps inside its constraints."""
