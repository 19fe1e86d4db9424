//! Monte Carlo studies.
