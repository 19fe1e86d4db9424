//! Chooses weights, pilot time and pilot power.
