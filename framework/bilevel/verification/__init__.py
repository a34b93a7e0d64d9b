"""The check of a point. It takes no multiplier or status from the method that it judges."""
