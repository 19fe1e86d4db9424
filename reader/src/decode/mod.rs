//! Finds Gen2 exchanges in a recording.
