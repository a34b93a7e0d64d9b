"""From a bilevel problem to single-level programs: KKT conditions, smoothing, pieces and cuts."""
