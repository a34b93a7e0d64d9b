"""Local solves of the KKT system, which any algorithm may use."""
