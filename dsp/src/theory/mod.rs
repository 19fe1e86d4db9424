//! The paper's analysis.
