//! The Gen2 link in a closed loop with simulated tags.

mod common;

mod gen2 {
    mod checks;
    mod field;
    mod input;
    mod population;
    mod reception;
    mod recordings;
    mod room;
    mod standard;
    mod together;
}
