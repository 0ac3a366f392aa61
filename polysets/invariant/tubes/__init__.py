"""The smallest sets that hold a closed loop's disturbed state, and sets around them."""
