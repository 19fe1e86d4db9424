//! Checks a radio set-up, stage by stage.
