"""Where a closed loop's state can be, or probably is, step by step."""
